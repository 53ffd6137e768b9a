import { execFileSync } from 'node:child_process';
import { appendFileSync, chownSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { expectWorking } from '../libs/service/fixtures/checks.ts';
import { jars } from '../libs/service/fixtures/jars.ts';
import { runSql } from '../support/postgres.ts';
import { startTestService } from '../support/service.ts';
import { startPostgres } from './fixtures/debian-postgres.ts';

const start = (url) => startTestService(jars, { env: { DATABASE_URL: url } });

/** A server whose user `app` must use TLS, with a certificate for localhost that it signed itself. */
async function startWithTls() {
  let certificate;
  const url = await startPostgres((cwd) => {
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout server.key -out server.crt';
    execFileSync('openssl', request.split(' '), { cwd, stdio: 'ignore' });
    chownSync(join(cwd, 'server.key'), statSync(cwd).uid, statSync(cwd).gid);
    appendFileSync(join(cwd, 'postgresql.conf'), 'ssl = on\n');
    writeFileSync(
      join(cwd, 'pg_hba.conf'),
      'host all test 127.0.0.1/32 trust\nhostssl all app 127.0.0.1/32 trust\n',
    );
    certificate = join(cwd, 'server.crt');
  });
  await runSql(url, 'create role app login superuser');
  return {
    url: url.replace('test@', 'app@'),
    root: `sslrootcert=${encodeURIComponent(certificate)}`,
  };
}

it('gives the true cause when TLS is set up wrongly, and works when it is right', async () => {
  const { url, root } = await startWithTls();
  const named = url.replace('127.0.0.1', 'localhost');
  const mistakes = [
    [url, /takes no connection without TLS.*sslmode=verify-full.*sslrootcert/],
    [`${named}?sslmode=require`, /certificate that is not trusted.*sslmode=require.*sslrootcert/],
    [`${named}?sslmode=verify-full&sslrootcert=gone.crt`, /cannot be read.*gone\.crt.*sslrootcert/],
    [`${named.replace('app@', 'other@')}?sslmode=verify-full&${root}`, /no rule that admits/],
    [`${await startPostgres()}?sslmode=require`, /offers no TLS.*sslmode=disable/],
  ];
  for (const [wrong, cause] of mistakes) await expect(start(wrong)).rejects.toThrow(cause);

  await expectWorking(await start(`${named}?sslmode=verify-full&${root}`), 1);
  await expectWorking(await start(`${url}?uselibpqcompat=true&sslmode=verify-ca&${root}`), 2);
});
