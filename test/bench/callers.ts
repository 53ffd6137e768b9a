import { randomUUID } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startIssuer } from '../support/issuer.ts';

/** The customers c0, c1, …, each with an RS256 token. */
export interface Callers {
  /** The settings with which a service trusts their issuer. */
  readonly env: Record<string, string>;
  /** Has each customer's `Authorization` header on a line. */
  readonly file: string;
  /** For one command of a customer: the token, and a new idempotency key. */
  headersOf(customer: number): Record<string, string>;
}

/** The customers of the accounts a0, a1, … are c0, c1, … */
export function ownerOf(account: string): string {
  return `c${account.slice(1)}`;
}

/** Runs `work` while an issuer vouches for so many customers. */
export async function withCallers<T>(
  count: number,
  work: (callers: Callers) => Promise<T>,
): Promise<T> {
  let stop!: () => void;
  const issuer = await startIssuer((given) => (stop = given), 'RS256');
  const folder = await mkdtemp(join(tmpdir(), 'myelin-bench-tokens-'));
  try {
    const tokens = await Promise.all(
      Array.from(
        { length: count },
        async (_, n) => (await issuer.as(ownerOf(`a${n}`))).authorization,
      ),
    );
    const file = join(folder, 'tokens');
    await writeFile(file, tokens.join('\n'));
    const headersOf = (n: number) => ({
      authorization: tokens[n],
      'idempotency-key': randomUUID(),
    });
    return await work({ env: issuer.env, file, headersOf });
  } finally {
    stop();
    await rm(folder, { recursive: true });
  }
}
