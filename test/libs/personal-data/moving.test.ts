import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from '../../support/folders.ts';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { club, GetState, Host, Join } from './fixtures/club.ts';
import { dump, erase, KEY_A, placesWith, untilCaughtUp, untilErased } from './support.ts';

const ENTRY = 'test/libs/personal-data/fixtures/club-main.ts';
const joining = (memberId) => Join({ memberId, email: `zz${memberId}zz@example.com` });

async function run(DATABASE_URL, ...args) {
  const child = await startProcess(ENTRY, {
    args,
    env: { DATABASE_URL, MYELIN_MASTER_KEYS: KEY_A },
    waitUntilReady: false,
  });
  return { code: (await child.exited).code, output: child.output };
}

it('moves a log to a store that has been given its keys, where an erasure since the export holds', async () => {
  const source = await startTestService(club(), { env: { MYELIN_MASTER_KEYS: KEY_A } });
  for (const name of ['ann', 'bob']) await source.commands.send(joining(name));
  const file = join(await temporaryFolder(), 'log.ndjson');
  expect((await run(source.databaseUrl, 'export', file)).code).toBe(0);
  await erase(source, 'ann');
  expect(await run(source.databaseUrl, 'verify')).toMatchObject({
    code: 0,
    output: expect.stringContaining('Faults: none'),
  });

  const url = await freshDatabase();
  expect(await run(url, 'import', file)).toMatchObject({
    code: 1,
    output: expect.stringContaining('is not in myelin_subject_keys'),
  });
  for (const table of ['club.myelin_wrapping_keys', 'club.myelin_subject_keys']) {
    const [{ rows }] = await runSql(
      source.databaseUrl,
      `select json_agg(t)::text as rows from ${table} t`,
    );
    await runSql(
      url,
      `insert into ${table} select * from json_populate_recordset(null::${table}, $1)`,
      [rows],
    );
  }
  expect((await run(url, 'import', file)).code).toBe(0);
  const target = await startTestService(club(), {
    env: { DATABASE_URL: url, MYELIN_MASTER_KEYS: KEY_A },
  });
  const emailOf = async (memberId) => (await target.queries.query(GetState({ memberId }))).email;
  expect([await emailOf('ann'), await emailOf('bob')]).toEqual([null, 'zzbobzz@example.com']);
  await expect(
    target.commands.send(Join({ memberId: 'cy', email: 'zzbobzz@example.com' })),
  ).rejects.toMatchObject({ code: 'taken' });

  const plain = {
    id: crypto.randomUUID(),
    name: 'Renamed',
    time: new Date(),
    payload: { memberId: 'bob', name: 'Bob' },
  };
  await writeFile(file, JSON.stringify(plain));
  expect(await run(url, 'import', file)).toMatchObject({
    code: 1,
    output: expect.stringContaining('It has personal data in plain text'),
  });
}, 120_000);

it('completes erasures whose node was killed, while a projection is rebuilt', async () => {
  const node = await startTestService(club(), {
    env: { PROCESSORS: 'none', CLAIM_TIMEOUT_MS: '3000' },
  });
  const env = { DATABASE_URL: node.databaseUrl, CLAIM_TIMEOUT_MS: '3000' };
  const names = Array.from({ length: 20 }, (_, at) => `gone${at}`);
  for (const memberId of [...names, 'stays']) {
    await node.commands.send(joining(memberId));
    await node.commands.send(
      Host({ memberId, guests: names.map((guestId) => ({ guestId, name: 'zzgone' })) }),
    );
  }
  const doomed = await startProcess(ENTRY, { env });
  onTestFinished(() => doomed.stop());
  await untilCaughtUp(node);
  const admin = clientOf(doomed.adminUrl, { authorization: `Bearer ${doomed.adminToken}` });
  expect((await admin.post('/admin/processors/members/rebuild')).status).toBeLessThan(300);
  const answers = await Promise.all(names.map((name) => admin.post(`/admin/erasures/${name}`)));
  doomed.signal('SIGKILL');
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([202]));

  const next = await startTestService(club(), { env });
  for (const name of names) await untilErased(next, name);
  const tables = await dump(node.databaseUrl);
  expect(placesWith('zzgone', tables)).toEqual([]);
  expect(placesWith('zzstayszz', tables)).toContain('mailing');
}, 120_000);
