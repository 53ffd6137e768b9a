import { expect, it } from 'vitest';
import { startIssuer } from '../../support/issuer.ts';
import { startNotes } from './fixtures/notes.ts';

async function start(env = {}) {
  const issuer = await startIssuer();
  const iss = issuer.configuration.issuer;
  let caller;
  const notes = await startNotes({
    env: { JWT_ISSUER: iss.slice(0, -1), ...env },
    before: (_, { principal }) => (caller = principal),
  });
  /** The scopes of a token with these claims, or the status that refuses it. */
  const scopesOf = async (claims) => {
    const { status } = await notes.api.get('/notes/a', await issuer.as('u1', { iss, ...claims }));
    return status === 200 ? caller.scopes : status;
  };
  return { ...notes, issuer, scopesOf };
}

it.each([
  [
    'Auth0',
    {
      sub: 'auth0|123',
      aud: ['https://notes.example', 'https://a.example/userinfo'],
      azp: 'x',
      scope: 'openid',
      permissions: ['write'],
    },
    ['openid', 'write'],
  ],
  [
    'Auth0, for a client that was given less',
    { aud: 'web', scope: 'openid read', permissions: ['write'] },
    ['openid', 'read'],
  ],
  ['Keycloak', { aud: 'account', azp: 'web', scope: 'email write' }, ['email', 'write']],
  [
    'Entra ID, for a user',
    { aud: 'https://notes.example', scp: 'read', roles: ['write'] },
    ['read'],
  ],
  ['Entra ID, for an application', { aud: 'https://notes.example', roles: ['write'] }, ['write']],
  [
    'Cognito',
    { aud: undefined, client_id: 'web', scope: 'test/write other/read' },
    ['test/write', 'other/read', 'write'],
  ],
  ['another API, by this client', { aud: 'other', azp: 'web', client_id: 'web' }, 401],
  ['another client', { aud: undefined, client_id: 'other' }, 401],
  ['no audience and no client', { aud: undefined }, 401],
  ['another issuer', { aud: 'web', iss: 'https://other.example/' }, 401],
])('judges a token of %s', async (_, claims, expected) => {
  const { scopesOf } = await start({ JWT_AUDIENCE: 'https://notes.example, web' });
  expect(await scopesOf(claims)).toEqual(expected);
});

it('reads scopes from the claims that it is told to, and no others', async () => {
  const { scopesOf } = await start({
    JWT_SCOPE_CLAIMS: 'realm_access.roles, https://notes.example/roles, cognito:groups',
  });
  const claims = {
    scope: 'a',
    realm_access: { roles: ['b'] },
    'https://notes.example/roles': 'c',
    'cognito:groups': ['d', 7],
  };
  expect(await scopesOf(claims)).toEqual(['b', 'c', 'd']);
});

it('reads only the standard claims of an issuer whose keys are given', async () => {
  const { env, as } = await startIssuer();
  let caller;
  const { api } = await startNotes({ env, before: (_, { principal }) => (caller = principal) });
  await api.get('/notes/a', await as('u1', { permissions: ['write'], roles: ['write'] }));
  expect(caller.scopes).toEqual([]);
  await api.get('/notes/a', await as('u1', { scope: null, scp: 'test/write' }));
  expect(caller.scopes).toEqual(['test/write']);
  const statusBy = async (claim) =>
    (await api.get('/notes/a', await as('u1', { aud: undefined, [claim]: env.JWT_AUDIENCE })))
      .status;
  expect([await statusBy('client_id'), await statusBy('azp')]).toEqual([200, 401]);
});

it('needs only the issuer’s URL, and warns that any audience will then do', async () => {
  const { scopesOf, lines } = await start();
  expect(await scopesOf({ aud: 'anything' })).toEqual([]);
  expect(JSON.stringify(lines)).toContain('JWT_AUDIENCE is not set');
});

it('answers 503 while discovery fails or names another issuer, and then recovers', async () => {
  const { scopesOf, issuer, lines } = await start();
  const { configuration } = issuer;
  const right = configuration.issuer;
  issuer.status = 500;
  expect(await scopesOf({})).toBe(503);
  issuer.status = 200;
  configuration.issuer = 'https://other.example/';
  expect(await scopesOf({ iss: configuration.issuer })).toBe(503);
  configuration.issuer = right;
  expect(await scopesOf({})).toEqual([]);
  expect(JSON.stringify(lines)).toContain('Set JWT_ISSUER to that');
});
