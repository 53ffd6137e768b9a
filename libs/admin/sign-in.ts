import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { FrameworkError } from '#messaging';

const CODE_MS = 15 * 60_000;

// Digests have one length, so the time taken tells nothing of a secret, not even its length.
const digest = (text: string) => createHash('sha256').update(text).digest();
const secret = () => randomBytes(18).toString('base64url');

/**
 * Who may use the admin API: the holder of the admin token, or of a token that a code was traded for.
 * A link has only such a code, since browsers and logs keep links, and a code works once.
 */
export class SignIn {
  readonly #tokens: Buffer[];
  #codes: { digest: Buffer; until: number }[] = [];

  constructor(adminToken: string) {
    this.#tokens = [digest(adminToken)];
  }

  accepts(token: string): boolean {
    const given = digest(token);
    return this.#tokens.some((known) => timingSafeEqual(given, known));
  }

  newCode(): string {
    const code = secret();
    this.#codes.push({ digest: digest(code), until: Date.now() + CODE_MS });
    return code;
  }

  /** Gives a token that this node takes until it stops. */
  trade(code: string): string {
    const given = digest(code);
    const found = this.#codes.find((known) => timingSafeEqual(given, known.digest));
    this.#codes = this.#codes.filter((known) => known !== found);
    if (!found || found.until < Date.now()) {
      const message = 'This link has been used, or is more than 15 minutes old.';
      throw new FrameworkError('unauthenticated', message);
    }
    const token = secret();
    this.#tokens.push(digest(token));
    return token;
  }
}
