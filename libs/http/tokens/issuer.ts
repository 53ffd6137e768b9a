import { withoutCredentials } from '#telemetry/internal';
import { createRemoteJWKSet, jwksCache, type JWKSCacheInput } from 'jose';
import { z } from 'zod';
import { httpLimits } from '../limits.ts';

/** What it takes to verify an issuer's tokens. */
export interface Issuer {
  /** As its tokens spell it. */
  readonly issuer: string;
  readonly keys: ReturnType<typeof createRemoteJWKSet>;
  /** The keys as they were last fetched, which is a new object each time. Undefined once they are stale. */
  readonly freshKeySet: () => object | undefined;
}

const Configuration = z.object({ issuer: z.string(), jwks_uri: z.url({ protocol: /^https?$/ }) });

const trimmed = (url: string) => url.replace(/\/$/, '');

/** Finds an issuer's keys, at `jwksUrl` or by OpenID Connect discovery. Only a success is remembered. */
export function issuerAt(issuer: string, jwksUrl: string | undefined): () => Promise<Issuer> {
  let found = jwksUrl ? Promise.resolve({ issuer, ...keysAt(jwksUrl) }) : undefined;
  return () =>
    (found ??= discover(issuer).catch((error: unknown) => {
      found = undefined;
      throw error;
    }));
}

async function discover(given: string): Promise<Issuer> {
  const headers = new Headers();
  const base = trimmed(withoutCredentials(new URL(given), headers).href);
  const url = `${base}/.well-known/openid-configuration`;
  const signal = AbortSignal.timeout(httpLimits.keysTimeoutMs);
  const response = await fetch(url, { headers, signal, redirect: 'manual' });
  const { data } = Configuration.safeParse(await response.json().catch(() => undefined));
  if (!response.ok || !data) {
    throw new Error(
      `${url} answered ${response.status}, with no issuer and jwks_uri. Correct JWT_ISSUER, or set JWT_JWKS_URL.`,
    );
  }
  if (![base, trimmed(given)].includes(trimmed(data.issuer))) {
    throw new Error(`${url} describes ${JSON.stringify(data.issuer)}. Set JWT_ISSUER to that.`);
  }
  if (url.startsWith('https:') && !/^https:/i.test(data.jwks_uri)) {
    throw new Error(`${url} gives keys that would be fetched without TLS.`);
  }
  return { issuer: data.issuer, ...keysAt(data.jwks_uri) };
}

function keysAt(address: string): Omit<Issuer, 'issuer'> {
  const headers = new Headers();
  const fetched: JWKSCacheInput = {};
  const keys = createRemoteJWKSet(withoutCredentials(new URL(address), headers), {
    timeoutDuration: httpLimits.keysTimeoutMs,
    headers: Object.fromEntries(headers),
    [jwksCache]: fetched,
  });
  return { keys, freshKeySet: () => (keys.fresh ? fetched.jwks : undefined) };
}
