import { FrameworkError, messageOf, type Principal } from '#messaging/internal';
import { errors, type JWTPayload } from 'jose';
import { isFor, scopesOf } from './claims.ts';
import { issuerAt } from './issuer.ts';
import { verifierFor } from './verifier.ts';

/** Whose tokens the public API accepts. */
export interface JwtOptions {
  readonly issuer: string;
  /** Found by discovery, unless given. */
  readonly jwksUrl: string | undefined;
  /** One, or several with commas between. Without it, any token of the issuer will do. */
  readonly audience: string | undefined;
  readonly scopeClaims: readonly string[] | undefined;
  /** The service's name, which an issuer may put in front of its scopes. */
  readonly service: string;
}

/** Gives the caller that an `Authorization` header stands for, or throws `unauthenticated`. */
export type Authenticate = (header: string | undefined) => Promise<Principal>;

const refusal = (message: string) => new FrameworkError('unauthenticated', message);

/** The token in an `Authorization` header. */
export function bearerToken(header: string | undefined): string {
  const token = /^Bearer +(\S.*)$/i.exec(header ?? '')?.[1];
  if (token) return token;
  throw refusal('Set the header Authorization: Bearer <token>.');
}

/** Verifies tokens against the issuer's published keys, which it fetches when first needed. */
export function jwtAuthentication(options: JwtOptions): Authenticate {
  const { audience, scopeClaims, service } = options;
  const verify = verifierFor(issuerAt(options.issuer, options.jwksUrl));
  const audiences = audience ? [audience, ...audience.split(/\s*,\s*/).filter(Boolean)] : [];
  // With JWT_JWKS_URL set, the issuer is not recognised by its address, so its own conventions for
  // scopes are not applied.
  const isStrict = options.jwksUrl !== undefined && !scopeClaims;
  const owners = isStrict ? [] : [service, ...audiences];

  function principalOf(claims: JWTPayload): Principal {
    if (audience && !isFor(claims, audiences, isStrict)) {
      throw refusal('The token is not valid: its "aud" claim does not name this service.');
    }
    if (typeof claims.sub !== 'string' || claims.sub === '') {
      throw refusal('The token names no subject.');
    }
    const standard = isStrict
      ? [(claims.scope ?? undefined) === undefined ? 'scp' : 'scope']
      : undefined;
    return {
      subject: claims.sub,
      scopes: scopesOf(claims, scopeClaims ?? standard, owners),
      claims,
    };
  }

  return async (header) => {
    const claims = verify(bearerToken(header));
    return principalOf(claims instanceof Promise ? await claims.catch(explain) : claims);
  };
}

function explain(cause: unknown): never {
  if (isAboutToken(cause)) throw refusal(`The token is not valid: ${messageOf(cause)}.`);
  const message = 'The keys to verify tokens with cannot be fetched.';
  throw new FrameworkError('unavailable', message, { details: { reason: 'keys' }, cause });
}

// jose's generic error, its timeout and its malformed key set are about the key server.
function isAboutToken(error: unknown): boolean {
  const aboutKeys = ['ERR_JOSE_GENERIC', 'ERR_JWKS_TIMEOUT', 'ERR_JWKS_INVALID'];
  return error instanceof errors.JOSEError && !aboutKeys.includes(error.code);
}
