import { createLogger } from '#telemetry/internal';
import { expect, it } from 'vitest';
import { expectWorking, follow } from '../libs/service/fixtures/checks.ts';
import { jars } from '../libs/service/fixtures/jars.ts';
import { runSql } from '../support/postgres.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { startPgBouncer, startPostgres } from './fixtures/debian-postgres.ts';

it('runs two nodes through PgBouncer in transaction mode', async () => {
  const env = { DATABASE_URL: await startPgBouncer(await startPostgres(), 4) };
  const nodes = await Promise.all([1, 2].map(() => startTestService(jars, { env })));
  const owned = async ({ admin }) =>
    Number(
      /^myelin_processor_segments_owned\{.*\} (\d+)/m.exec((await admin.get('/metrics')).body)[1],
    );
  await until(async () => {
    const { segments } = (await nodes[0].admin.get('/admin/processors/jars')).body;
    expect(segments.map(({ owner }) => owner).sort()).toEqual(
      nodes.flatMap(({ processors: { tokens } }) => [tokens.node, tokens.node]).sort(),
    );
    expect(await Promise.all(nodes.map(owned))).toEqual([2, 2]);
  });

  const names = [...'abcdefgh'];
  for (const name of names) await expectWorking(nodes[0], 1, name);
  const streams = await Promise.all(
    nodes.flatMap((node) => names.map((name) => follow(node, name))),
  );
  const race = nodes.flatMap(({ api }) =>
    names.flatMap((name) => [{}, { lock: 1 }].map((body) => api.post(`/jars/${name}/coins`, body))),
  );
  expect((await Promise.all(race)).map(({ status }) => status)).toEqual(Array(32).fill(200));
  await until(() => streams.every(({ text }) => text.includes('"coins":5')));

  await nodes[0].stop();
  for (const name of names) await expectWorking(nodes[1], 6, name);
  // Nothing of the service's is left on the sessions that it shares with others.
  expect(await runSql(env.DATABASE_URL, 'show search_path')).toEqual([
    { search_path: '"$user", public' },
  ]);
});

it.each([
  ['unset', () => ({}), 0, 1],
  ['turned off', () => ({ DATABASE_LISTEN: 'false' }), 0, 0],
  ['given a direct URL', (server) => ({ DATABASE_DIRECT_URL: server }), 1, 0],
])(
  'leaves no LISTEN on a pooled connection when that is %s',
  async (_, settings, listeners, warned) => {
    const server = await startPostgres();
    const DATABASE_URL = await startPgBouncer(server, 2);
    const warnings = [];
    const log = createLogger('jars', 'warn', { write: (line) => warnings.push(line) });
    const node = await startTestService(jars, { env: { DATABASE_URL, ...settings(server) }, log });
    for (const coins of [1, 2, 3]) await expectWorking(node, coins);
    await until(
      () => warnings.filter((line) => line.includes('behind a pooler')).length === warned,
    );

    // The pooler hands its connections out in turn.
    for (let turn = 0; turn < 6; turn++) {
      expect(await runSql(DATABASE_URL, 'select pg_listening_channels()')).toEqual([]);
    }
    const direct = `select from pg_stat_activity where query like 'select pg_notify%' or query like 'listen %'`;
    await until(async () => {
      await node.api.post('/jars/a/coins');
      expect(await runSql(server, direct)).toHaveLength(listeners);
    });
  },
);

it('names a pooler in statement mode as the cause', async () => {
  const env = { DATABASE_URL: await startPgBouncer(await startPostgres(), 2, 'statement') };
  await expect(startTestService(jars, { env })).rejects.toThrow('is a pooler in statement mode');
});
