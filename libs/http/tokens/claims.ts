import type { JWTPayload } from 'jose';

/**
 * Whether a token is meant for one of these audiences. One that names none is judged by the client
 * that it was issued to: Cognito leaves `aud` out, and Keycloak puts only its own `account` there.
 * Keycloak's way does not count if `isStrict`.
 */
export function isFor(
  { aud = [], client_id, azp }: JWTPayload,
  audiences: readonly string[],
  isStrict: boolean,
): boolean {
  const named: unknown[] = [aud].flat();
  const namesNone = named.every((one) => one === 'account' && !isStrict);
  const client = namesNone ? (client_id ?? (isStrict ? undefined : azp)) : undefined;
  return audiences.some((audience) => audience === client || named.includes(audience));
}

/** A token's scopes. Cognito writes `owner/scope`, which also counts as `scope` for these owners. */
export function scopesOf(
  claims: JWTPayload,
  claimNames: readonly string[] | undefined,
  owners: readonly string[],
): string[] {
  const scopes = (claimNames ?? usualClaims(claims))
    .map((name) => claimAt(claims, name))
    .flatMap((claim) => (typeof claim === 'string' ? claim.split(' ') : claim))
    .filter((scope) => typeof scope === 'string');
  const bare = owners.flatMap((owner) =>
    scopes
      .filter((scope) => scope.startsWith(`${owner}/`))
      .map((scope) => scope.slice(owner.length + 1)),
  );
  return [...new Set([...scopes, ...bare])];
}

/** Scopes that only ask who the user is. */
const IDENTITY = /^(openid|profile|email|address|phone|offline_access)?$/;

// A user may hand a client less than all their `permissions` and `roles`, and says so in scopes. So
// those count only in a token that has no scopes of an API.
function usualClaims({ scope, scp }: JWTPayload): string[] {
  const scopes: unknown[] = [scope ?? scp ?? []].flat();
  const isNarrowed = !scopes
    .join(' ')
    .split(' ')
    .every((one) => IDENTITY.test(one));
  return ['scope', 'scp', ...(isNarrowed ? [] : ['permissions', 'roles'])];
}

/** The claim of this name, or else the one at this path, such as `realm_access.roles`. */
function claimAt(claims: JWTPayload, name: string): unknown {
  const inside = (parent: unknown, key: string) => (parent as JWTPayload | undefined)?.[key];
  return claims[name] ?? name.split('.').reduce(inside, claims);
}
