import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, it, onTestFinished, vi } from 'vitest';
import { jwtAuthentication } from '../../../libs/http/tokens/authentication.ts';
import { startIssuer } from '../../support/issuer.ts';

const MINUTES = 60_000;
const inSeconds = (ms) => Math.floor((Date.now() + ms) / 1000);

async function start() {
  vi.useFakeTimers({ toFake: ['Date'] });
  const signatures = vi.spyOn(crypto.subtle, 'verify');
  onTestFinished(() => {
    vi.useRealTimers();
    signatures.mockRestore();
  });
  const issuer = await startIssuer();
  const { JWT_ISSUER, JWT_JWKS_URL, JWT_AUDIENCE } = issuer.env;
  const options = { issuer: JWT_ISSUER, jwksUrl: JWT_JWKS_URL, audience: JWT_AUDIENCE };
  const authenticate = jwtAuthentication({ ...options, service: 'test' });
  /** The way to present one token, again and again. */
  async function token(claims = {}) {
    const { authorization } = await issuer.as('ann', { exp: inSeconds(60 * MINUTES), ...claims });
    return Object.assign(() => authenticate(authorization), { authorization });
  }
  const after = (ms) => vi.setSystemTime(Date.now() + ms);
  return { issuer, authenticate, signatures, token, after };
}

const refused = { code: 'unauthenticated' };

it('checks the signature of a token once', async () => {
  const { token, signatures } = await start();
  const present = await token();
  expect([await present(), await present()]).toMatchObject([
    { subject: 'ann' },
    { subject: 'ann' },
  ]);
  expect(signatures).toHaveBeenCalledOnce();
});

it('refuses a known token in the second in which it expires', async () => {
  const { token, after } = await start();
  const present = await token({ exp: inSeconds(MINUTES) });
  await present();
  after(MINUTES - 1000);
  await present();
  after(1000);
  await expect(present()).rejects.toMatchObject(refused);
});

it('refuses a known token when the clock is set back to before its time', async () => {
  const { token, after } = await start();
  const present = await token({ nbf: inSeconds(0) });
  await present();
  after(-MINUTES);
  await expect(present()).rejects.toMatchObject(refused);
});

it.each([
  ['withdrawn', 'next'],
  ['replaced under the same id', 'only'],
])('refuses a known token once its key has been %s', async (_, kid) => {
  const { issuer, token, after } = await start();
  const present = await token();
  await present();
  const { publicKey } = await generateKeyPair('ES256');
  issuer.keys = [{ ...(await exportJWK(publicKey)), alg: 'ES256', kid }];
  after(10 * MINUTES);
  await expect(present()).rejects.toMatchObject(refused);
});

it('refuses a known token as soon as another’s key id has had its own key fetched away', async () => {
  const { issuer, authenticate, token, after } = await start();
  const present = await token();
  await present();
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const header = { alg: 'ES256', kid: 'next' };
  issuer.keys = [{ ...(await exportJWK(publicKey)), ...header }];
  after(MINUTES);
  const { claims } = await present();
  const next = await new SignJWT(claims).setProtectedHeader(header).sign(privateKey);
  await authenticate(`Bearer ${next}`);
  await expect(present()).rejects.toMatchObject(refused);
});

it('does not accept a known token on keys that are stale and cannot be fetched', async () => {
  const { issuer, token, after } = await start();
  const present = await token();
  await present();
  issuer.status = 500;
  after(10 * MINUTES);
  await expect(present()).rejects.toMatchObject({ code: 'unavailable' });
});

it('refuses the claims of a known token under another signature', async () => {
  const { authenticate, token } = await start();
  const [known, other] = [await token(), await token({ scope: 'other' })];
  await known();
  const signature = /[^.]+$/;
  const mixed = known.authorization.replace(signature, signature.exec(other.authorization)[0]);
  await expect(authenticate(mixed)).rejects.toMatchObject(refused);
});

it('refuses a token for another audience each time', async () => {
  const present = await (await start()).token({ aud: 'another' });
  await expect(present()).rejects.toMatchObject(refused);
  await expect(present()).rejects.toMatchObject(refused);
});

it('gives each request claims of its own', async () => {
  const present = await (await start()).token({ roles: ['reader'] });
  for (let request = 0; request < 3; request++) {
    const { claims } = await present();
    expect(claims.roles).toEqual(['reader']);
    claims.roles.push('admin');
  }
});
