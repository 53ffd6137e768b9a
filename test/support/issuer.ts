import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT, type JWTPayload } from 'jose';
import { onTestFinished } from 'vitest';

/** An identity provider on loopback. */
export interface Issuer {
  /** The settings with which a service trusts it. */
  readonly env: { JWT_JWKS_URL: string; JWT_ISSUER: string; JWT_AUDIENCE: string };
  /** What its discovery document says. */
  readonly configuration: { issuer: string; jwks_uri: string };
  /** The keys that it publishes. */
  keys: object[];
  /** The status with which it answers requests for its keys. */
  status: number;
  /** The `Authorization` header of the last such request. */
  askedWith: string | undefined;
  /** Headers with a token that is valid, unless `claims` spoils it. */
  as(subject: string, claims?: JWTPayload): Promise<{ authorization: string }>;
}

/** Starts an issuer with a key of its own, and stops it when the test ends, or as `onEnd` arranges. */
export async function startIssuer(
  onEnd: (stop: () => void) => void = onTestFinished,
  alg = 'ES256',
): Promise<Issuer> {
  const header = { alg, kid: 'only' };
  const { publicKey, privateKey } = await generateKeyPair(header.alg);
  const keys = [{ ...(await exportJWK(publicKey)), ...header }];
  const server = createServer(({ headers, url }, response) => {
    issuer.askedWith = headers.authorization;
    const isDiscovery = url === '/realm/.well-known/openid-configuration';
    response
      .writeHead(issuer.status, { connection: 'close' })
      .end(JSON.stringify(isDiscovery ? issuer.configuration : { keys: issuer.keys }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onEnd(() => void server.close());
  const [iss, aud] = ['test-issuer', 'test-audience'];
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/keys`;
  const issuer: Issuer = {
    env: { JWT_JWKS_URL: url, JWT_ISSUER: iss, JWT_AUDIENCE: aud },
    configuration: { issuer: url.replace('keys', 'realm/'), jwks_uri: url },
    keys,
    status: 200,
    askedWith: undefined,
    async as(sub, claims) {
      const payload = { iss, aud, sub, exp: Math.floor(Date.now() / 1000) + 600, ...claims };
      const token = await new SignJWT(payload).setProtectedHeader(header).sign(privateKey);
      return { authorization: `Bearer ${token}` };
    },
  };
  return issuer;
}
