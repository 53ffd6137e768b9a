import { unescape } from 'node:querystring';
import { FrameworkError, messageOf, type Principal } from '#messaging/internal';
import { createRemoteJWKSet, errors, jwtVerify, type JWTPayload } from 'jose';
import { httpLimits } from './limits.ts';

/** Whose tokens the public API accepts. */
export interface JwtOptions {
  readonly jwksUrl: string;
  readonly issuer: string;
  readonly audience: string;
}

/** Gives the caller that an `Authorization` header stands for, or throws `unauthenticated`. */
export type Authenticate = (header: string | undefined) => Promise<Principal>;

/** The token in an `Authorization` header. */
export function bearerToken(header: string | undefined): string {
  const token = /^Bearer +(\S.*)$/i.exec(header ?? '')?.[1];
  if (token) return token;
  throw new FrameworkError('unauthenticated', 'Set the header Authorization: Bearer <token>.');
}

/** Verifies tokens against the issuer's published keys, which it fetches when first needed. */
export function jwtAuthentication({ jwksUrl, issuer, audience }: JwtOptions): Authenticate {
  const keys = keysAt(new URL(jwksUrl));
  const checks = { issuer, audience, requiredClaims: ['sub', 'exp'] };
  return async (header) => {
    const token = bearerToken(header);
    let claims: JWTPayload;
    try {
      claims = (await jwtVerify(token, keys, checks)).payload;
    } catch (error) {
      if (isAboutToken(error)) {
        throw new FrameworkError('unauthenticated', `The token is not valid: ${messageOf(error)}.`);
      }
      const message = 'The keys to verify tokens with cannot be fetched.';
      throw new FrameworkError('unavailable', message, {
        details: { reason: 'keys' },
        cause: error,
      });
    }
    if (typeof claims.sub !== 'string' || claims.sub === '') {
      throw new FrameworkError('unauthenticated', 'The token names no subject.');
    }
    return { subject: claims.sub, scopes: scopesIn(claims.scope ?? claims.scp), claims };
  };
}

function keysAt(url: URL): ReturnType<typeof createRemoteJWKSet> {
  // fetch refuses a URL with a password in it, with an error that quotes the URL.
  const credentials = Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
  const headers =
    url.username || url.password ? { authorization: `Basic ${credentials}` } : undefined;
  url.username = url.password = '';
  return createRemoteJWKSet(url, { timeoutDuration: httpLimits.keysTimeoutMs, headers });
}

// jose's generic error, its timeout and its malformed key set are about the key server.
function isAboutToken(error: unknown): boolean {
  const aboutKeys = ['ERR_JOSE_GENERIC', 'ERR_JWKS_TIMEOUT', 'ERR_JWKS_INVALID'];
  return error instanceof errors.JOSEError && !aboutKeys.includes(error.code);
}

function scopesIn(claim: unknown): string[] {
  const scopes: unknown[] = typeof claim === 'string' ? claim.split(' ') : [claim].flat();
  return scopes.filter((scope) => typeof scope === 'string');
}
