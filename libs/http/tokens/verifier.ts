import { jwtVerify, type JWTHeaderParameters, type JWTPayload } from 'jose';
import { LRUCache } from 'lru-cache';
import type { Issuer } from './issuer.ts';

const CHARACTERS_KEPT = 16 * 1024 * 1024;

/** A token whose signature and claims have been found good. */
interface Verified {
  /** As JSON, so that each request gets a copy of its own. */
  readonly claims: string;
  readonly header: JWTHeaderParameters;
  readonly key: unknown;
  /** From when until when it is valid, in seconds since 1970. */
  readonly from: number;
  readonly until: number;
}

/**
 * Verifies tokens, and gives their claims. A signature is checked once: a token that comes again is
 * accepted while it is valid and the issuer's keys still give the very key that verified it.
 */
export function verifierFor(
  findIssuer: () => Promise<Issuer>,
): (token: string) => Promise<JWTPayload> {
  const verified = new LRUCache<string, Verified>({
    maxSize: CHARACTERS_KEPT,
    sizeCalculation: ({ claims }, token) => claims.length + token.length,
  });
  return async (token) => {
    const { issuer, keys } = await findIssuer();
    const known = verified.get(token);
    // The keys are fetched anew when they are stale, and each fetch makes new objects of them.
    if (known && (await keys(known.header)) === known.key && isCurrent(known))
      return JSON.parse(known.claims) as JWTPayload;
    verified.delete(token);
    const options = { issuer, requiredClaims: ['sub', 'exp'] };
    const { payload, protectedHeader: header, key } = await jwtVerify(token, keys, options);
    const { nbf: from = 0, exp: until = 0 } = payload;
    verified.set(token, { claims: JSON.stringify(payload), header, key, from, until });
    return payload;
  };
}

function isCurrent({ from, until }: Verified): boolean {
  const now = Math.floor(Date.now() / 1000);
  return from <= now && now < until;
}
