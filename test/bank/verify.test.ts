import { beforeAll, expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { builtEntry } from '../support/built.ts';
import { runSql } from '../support/postgres.ts';
import { freshDatabase, startTestService } from '../support/service.ts';
import { runVerify, verify } from './fixtures/verify.ts';
import { restoredDump } from './format-1/dump.ts';

let entry;
beforeAll(async () => void (entry = await builtEntry()), 180_000);

async function damaged(statements) {
  const DATABASE_URL = await restoredDump();
  await runSql(DATABASE_URL, `set search_path = bank; ${statements}`);
  return { DATABASE_URL };
}

it('passes a database of the first release, without migrating it', async () => {
  const env = await damaged('');
  const { code, stdout, stderr } = await runVerify(entry, env);
  expect(code).toBe(0);
  expect(stdout).toContain('note: migration core/007-definitions: It has yet to be applied.');
  expect(stdout).toContain(
    'Checked: events 16, public events 8, snapshots 1, states 0, sagas 2, scheduled 2, projections 4. Faults: none.',
  );
  expect(stderr).toContain('Checking events...');
  expect(await runSql(env.DATABASE_URL, 'select from bank.migrations')).toHaveLength(7);
});

it('passes while the service writes', async () => {
  const env = await damaged('');
  const { api } = await startTestService(bank, { env });
  let report;
  const write = async () => {
    while (!report) await api.post('/accounts/main/deposits', { amount: 1 });
  };
  await Promise.all([write(), write(), verify(entry, env).then((made) => (report = made))]);
  expect(report).toMatchObject({ code: 0, ok: true, findings: [] });
  expect(report.checked.events).toBeGreaterThan(16);
});

it('names each fault with its place, and exits with 1', async () => {
  const env = await damaged(`
    delete from events where position = 1;
    update events set payload = '{"accountId":"spare","amount":"ten"}' where position = 10;
    update events set version = 7 where position = 11;
    delete from event_tags where position = 2 and tag = 'customer:c1';
    insert into events select 17, id, time, 1, 'Unheard', '{}', null, metadata, payload from events where position = 16;
    update snapshots set state = replace(state, '5700', '5701');
    update sagas set state = '{}' where origin like '%to-accept';
    update sagas set version = 2 where origin like '%to-expire';
    update scheduled_messages set name = 'Gone' where number = 3;
    insert into processors values ('removed');
    update dead_sequences set component = 'renamed';
    update segments set token = replace(token, '15', '99') where processor = 'statements' and id = 0;
    update account_summaries set balance = 1 where account_id = 'main';
    update transfer_summaries set transfer_id = 'made-up' where transfer_id = 'to-accept';
    update transfer_summaries set position = 99 where transfer_id = 'to-expire'`);
  const { code, ok, faults } = await verify(entry, env);
  expect([code, ok]).toEqual([1, false]);
  expect(faults.map(({ place, message }) => `${place}: ${message}`)).toEqual(
    [
      /^position 1: The event is missing\.$/,
      /^position 2: Its tag "customer:c1" is missing from event_tags/,
      /^position 10: MoneyDeposited v1 at position 10 cannot be read.*amount/,
      /^position 11: MoneyDeposited v7 at position 11 cannot be read/,
      /^position 17: Unheard v1 is not defined/,
      /^position 1: event_tags has the tag "customer:c1" here, which no event does\.$/,
      /^position 1: event_tags has the tag "username:first" here/,
      /^snapshot of Account "main": Its checksum is wrong/,
      /^saga transfer-saga [\da-f-]{36}: .*transferId/,
      /^saga transfer-saga [\da-f-]{36}: .*version 2/,
      /^scheduled message [\da-f-]{36} \(Gone\): Nothing here takes Gone v1/,
      /^processor removed: This build does not define it/,
      /^component notifications:renamed: .*dead letters/,
      /^projection account-summaries, row "main": Its balance is 1, but the log gives 5000\.$/,
      /^projection account-summaries, row "spare": It cannot be read or folded.*position 10/,
      /^processor statements: It stands at position 99/,
      /^projection transfer-summaries, row "made-up": No event has its tag/,
      /^projection transfer-summaries, row "to-accept": It is missing/,
      /^projection transfer-summaries, row "to-expire": Its position is 99/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(faults.slice(0, 5).map(({ position }) => position)).toEqual([1, 2, 10, 11, 17]);
});

it('names a damaged token, and goes on', async () => {
  const env = await damaged(`update segments set token = '{}' where processor = 'statements'`);
  const { faults, error } = await verify(entry, env);
  expect([faults.map(({ place, message }) => `${place}: ${message}`), error]).toEqual([
    ['processor statements: A token is damaged.'],
    undefined,
  ]);
});

it('finds a column that is missing, and prints stored text as text', async () => {
  const env = await damaged(`alter table account_summaries drop column closed;
    update sagas set type = E'x\\n\\033[2J' where origin like '%to-accept'`);
  const { code, stdout } = await runVerify(entry, env);
  expect(code).toBe(1);
  expect(stdout).toContain('fault: saga x\\x0a\\x1b[2J ');
  // A table with other columns is not taken over, so its processor would be left behind.
  expect(stdout).toContain('fault: processor account-summaries: This build does not define it.');
  expect(stdout).toMatch(/note: processor account-summaries@\w+: It has yet to start/);
});

it('fails, in either form, on a database that holds no store', async () => {
  const env = { DATABASE_URL: await freshDatabase() };
  expect(await runVerify(entry, env)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('holds no store'),
  });
  expect(await verify(entry, env)).toMatchObject({
    code: 1,
    ok: false,
    error: expect.stringContaining('holds no store'),
  });
  expect(await verify(entry, { DATA_DIR: 'no-such-folder' })).toMatchObject({
    code: 1,
    error: expect.stringContaining('no embedded Postgres'),
  });
});
