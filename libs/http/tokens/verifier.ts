import { jwtVerify, type JWTPayload } from 'jose';
import { LRUCache } from 'lru-cache';
import type { Issuer } from './issuer.ts';

const CHARACTERS_KEPT = 16 * 1024 * 1024;

/** A token whose signature and claims have been found good. */
interface Verified {
  /** As JSON, so that each request gets a copy of its own. */
  readonly claims: string;
  readonly issuer: Issuer;
  /** The issuer's keys, of which one has verified it. */
  readonly keySet: object;
  /** From when until when it is valid, in seconds since 1970. */
  readonly from: number;
  readonly until: number;
}

/**
 * Verifies tokens, and gives their claims. A signature is checked once: a token that comes again is
 * accepted at once, for as long as it is valid and the issuer's keys are not due to be fetched anew.
 */
export function verifierFor(
  findIssuer: () => Promise<Issuer>,
): (token: string) => JWTPayload | Promise<JWTPayload> {
  const verified = new LRUCache<string, Verified>({
    maxSize: CHARACTERS_KEPT,
    sizeCalculation: ({ claims }, token) => claims.length + token.length,
  });

  async function verify(token: string): Promise<JWTPayload> {
    verified.delete(token);
    const issuer = await findIssuer();
    const options = { issuer: issuer.issuer, requiredClaims: ['sub', 'exp'] };
    const { payload, protectedHeader, key } = await jwtVerify(token, issuer.keys, options);
    const { nbf: from = 0, exp: until = 0 } = payload;
    const keySet = issuer.freshKeySet();
    // A fetch during the check may have withdrawn the key. Each fetch makes new objects of the keys.
    if (keySet && (await issuer.keys(protectedHeader)) === key)
      verified.set(token, { claims: JSON.stringify(payload), issuer, keySet, from, until });
    return payload;
  }

  return (token) => {
    const known = verified.get(token);
    return known && stillHolds(known) ? (JSON.parse(known.claims) as JWTPayload) : verify(token);
  };
}

function stillHolds({ issuer, keySet, from, until }: Verified): boolean {
  const now = Math.floor(Date.now() / 1000);
  return from <= now && now < until && keySet === issuer.freshKeySet();
}
