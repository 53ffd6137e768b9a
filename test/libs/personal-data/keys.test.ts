import { describe, expect, it } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { club, GetState, Join, Rename } from './fixtures/club.ts';
import { dump, erase, KEY_A, KEY_B, logInto, placesWith, untilCaughtUp } from './support.ts';

const start = (keys, url, definition = club()) =>
  startTestService(definition, {
    env: { MYELIN_MASTER_KEYS: keys, ...(url && { DATABASE_URL: url }) },
  });
const join = (node, memberId) =>
  node.commands.send(Join({ memberId, email: `${memberId}@example.com` }));
const emailOf = async (node, memberId) => (await node.queries.query(GetState({ memberId }))).email;
const masterKeys = async (node) => (await node.admin.get('/admin/master-keys')).body.items;
const keysOf = (node, subject) =>
  runSql(node.databaseUrl, 'select * from club.myelin_subject_keys where subject = $1', [subject]);

describe('a subject’s key', () => {
  it('is made in the commit that first needs it, and not by one that fails', async () => {
    const node = await start(KEY_A);
    await expect(
      node.commands.send(Rename({ memberId: 'ann', name: 'Ann' })),
    ).rejects.toMatchObject({ code: 'not-found' });
    expect(await keysOf(node, 'ann')).toEqual([]);
    await join(node, 'ann');
    await node.commands.send(Rename({ memberId: 'ann', name: 'Ann' }));
    const [{ same }] = await runSql(
      node.databaseUrl,
      `select (select xmin from club.myelin_subject_keys where subject = 'ann') = (select xmin from club.events where position = 1) as same`,
    );
    expect(same).toBe(true);
    expect(placesWith(KEY_A, await dump(node.databaseUrl))).toEqual([]);
  });

  const swap = (to) => `update club.events set payload = ${to} where position = 1`;
  it.each([
    [
      'its ciphertext is changed',
      swap(`regexp_replace(payload::text, '[\\w-]{20}"\\]\\]', repeat('A', 20) || '"]]')::json`),
      'is damaged',
    ],
    [
      'its ciphertext is cut',
      swap(`regexp_replace(payload::text, '"[^"]+"\\]\\]', '""]]')::json`),
      'is damaged',
    ],
    [
      'it is moved to another field',
      swap(`replace(payload::text, '[["email"]]', '[["home"]]')::json`),
      'is damaged',
    ],
    [
      'it is given to another subject',
      swap(`replace(payload::text, '"ann"', '"bob"')::json`),
      'is not in myelin_subject_keys',
    ],
    [
      'its list is emptied',
      swap(`jsonb_set(payload::jsonb, '{$personal}', '[]')::json`),
      'is damaged',
    ],
    [
      'its key is lost',
      `delete from club.myelin_subject_keys where subject = 'ann'`,
      'has not been erased',
    ],
    [
      'its key is damaged',
      `update club.myelin_subject_keys set wrapped = wrapped || '\\x00' where subject = 'ann'`,
      'The key of the subject ann is damaged',
    ],
  ])('gives an error, and never null, if %s', async (_, damage, message) => {
    const node = await start(KEY_A);
    for (const name of ['ann', 'bob']) await join(node, name);
    await untilCaughtUp(node);
    await runSql(node.databaseUrl, `set session_replication_role = replica; ${damage}`);
    await expect(emailOf(node, 'ann')).rejects.toThrow(message);
    expect(await emailOf(node, 'bob')).toBe('bob@example.com');
  });

  it('gives an error, and never null, while the table of keys cannot be read', async () => {
    const node = await start(KEY_A);
    await join(node, 'ann');
    await runSql(node.databaseUrl, 'alter table club.myelin_subject_keys rename to away');
    await expect(emailOf(node, 'ann')).rejects.toThrow('myelin_subject_keys');
    await runSql(node.databaseUrl, 'alter table club.away rename to myelin_subject_keys');
    expect(await emailOf(node, 'ann')).toBe('ann@example.com');
  });
});

describe('a master key', () => {
  it.each([KEY_B, undefined])(
    'that is wrong or missing stops the start, and changes nothing: %s',
    async (other) => {
      const node = await start(KEY_A);
      await join(node, 'ann');
      const [{ id }] = await masterKeys(node);
      await expect(start(other, node.databaseUrl)).rejects.toThrow(
        `Personal data needs the master key ${id}`,
      );
      expect(await masterKeys(node)).toEqual([{ id, inUse: true, given: true }]);
    },
  );

  it.each(['abc', KEY_A.slice(1), `${KEY_A},secret-slip`])(
    'is refused, and not quoted, if it is %s',
    async (text) => {
      const { message } = await start(text).catch((error) => error);
      expect(message).toContain('MYELIN_MASTER_KEYS');
      expect(message).not.toContain(text);
    },
  );

  it.each([
    ['production', undefined, 1],
    ['production', KEY_A, 0],
    ['development', undefined, 0],
  ])('in %s, set to %s, gives %d warnings', async (NODE_ENV, MYELIN_MASTER_KEYS, count) => {
    const lines = [];
    await startTestService(club(), {
      env: { NODE_ENV, MYELIN_MASTER_KEYS, AUTH: 'none' },
      log: logInto(lines),
    });
    expect(lines.filter((line) => line.includes('has no master key'))).toHaveLength(count);
  });

  it.each([KEY_A, 'none'])('is rotated from %s while nodes serve', async (old) => {
    const first = await start(`${old},${KEY_B}`);
    const url = first.databaseUrl;
    const names = Array.from({ length: 1200 }, (_, at) => `m${at}`);
    for (let at = 0; at < names.length; at += 100)
      await Promise.all(names.slice(at, at + 100).map((name) => join(first, name)));
    await erase(first, 'm0');

    const second = await start(`${KEY_B},${old}`, url);
    let written = 0;
    await until(async () => {
      for (const node of [first, second]) {
        await join(node, `late${++written}`);
        expect(await emailOf(node, 'm1199')).toBe('m1199@example.com');
      }
      return !(await masterKeys(second))[0].inUse;
    });
    await Promise.all([first.stop(), second.stop()]);

    const third = await start(`${KEY_B},${old}`, url);
    await until(async () => !(await masterKeys(third))[0].inUse);
    await third.stop();
    const last = await start(KEY_B, url);
    expect([
      await emailOf(last, 'm0'),
      await emailOf(last, 'm1'),
      await emailOf(last, 'late1'),
    ]).toEqual([null, 'm1@example.com', 'late1@example.com']);
    await expect(
      last.commands.send(Join({ memberId: 'x', email: 'M1@example.com' })),
    ).rejects.toMatchObject({ code: 'taken' });
    await expect(start(old, url)).rejects.toThrow('needs the master key');
  });

  it('that a serving node lacks makes it answer 503', async () => {
    const behind = await start(KEY_A);
    await join(behind, 'ann');
    const ahead = await start(`${KEY_B},${KEY_A}`, behind.databaseUrl);
    await until(async () => !(await masterKeys(ahead))[0].inUse);
    const { status, body } = await behind.api.get('/members/ann/state');
    expect([status, body.details]).toEqual([503, { reason: 'master-key' }]);
  });
});

describe('a key service', () => {
  const flip = (bytes) => Promise.resolve(bytes.map((byte) => byte ^ 0xff));
  const using = (key) =>
    club({ masterKeys: () => [{ id: 'outside', wrap: flip, unwrap: flip, ...key }] });

  it('is asked at start, and not for each subject', async () => {
    let calls = 0;
    const node = await start(
      undefined,
      undefined,
      using({ unwrap: (bytes) => (calls++, flip(bytes)) }),
    );
    for (const name of ['ann', 'bob']) await join(node, name);
    expect([await emailOf(node, 'bob'), calls]).toEqual(['bob@example.com', 1]);
  });

  it.each([
    [
      'is down',
      () => Promise.reject(new Error('No route.')),
      'The master key outside has failed. No route.',
    ],
    ['hangs', () => new Promise(() => undefined), 'The master key outside has failed.'],
    ['gives another key', (bytes) => Promise.resolve(bytes), 'does not open the stored keys'],
  ])('that %s stops the start', async (_, unwrap, message) => {
    const node = await start(undefined, undefined, using());
    await expect(start(undefined, node.databaseUrl, using({ unwrap }))).rejects.toThrow(message);
  });
});
