import { expect, it, onTestFinished } from 'vitest';
import { hashOf } from '../../../libs/sources/tokens/segment.ts';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { startTestService } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { uploads, Viewed } from './fixtures/uploads.ts';

/** Runs these processors in a heap of 256 MB, on a database that `fill` has prepared. */
async function inSmallHeap(PROCESSORS, fill) {
  const idle = await startTestService(uploads, {
    env: { PROCESSORS: 'none', STATEMENT_TIMEOUT_MS: '60000' },
  });
  await fill(idle);
  await idle.stop();
  const node = await startProcess('test/libs/growth/fixtures/uploads-main.ts', {
    env: {
      NODE_OPTIONS: '--max-old-space-size=256',
      DATABASE_URL: idle.databaseUrl,
      PROCESSORS,
      STATEMENT_TIMEOUT_MS: '60000',
    },
  });
  onTestFinished(async () => {
    node.signal('SIGKILL');
    await node.exited;
  });
  const admin = clientOf(node.adminUrl, { authorization: `Bearer ${node.adminToken}` });
  async function survives(check) {
    await until(() => !node.running || check(), { timeoutMs: 150_000 });
    expect(node.running, node.output).toBe(true);
  }
  const caughtUp = (name) =>
    survives(async () => (await admin.get(`/admin/processors/${name}`)).body.lag === 0);
  return { node, survives, caughtUp, databaseUrl: idle.databaseUrl };
}

it(
  'has 64 segments hang at different large events, and one more processor pass them',
  { timeout: 180_000 },
  async () => {
    // An id for each of 16 segments. Each gets 20 events in a row, and hangs at the last.
    const ids = new Map();
    for (let id = 0; ids.size < 16; id++) ids.set(hashOf(`page:${id}`) & 15, id);
    const processors = 'reader,hoarder-0,hoarder-1,hoarder-2,hoarder-3';
    const { node, survives, caughtUp } = await inSmallHeap(processors, ({ database }) =>
      database.pool.write(
        `insert into events (position, id, time, version, type, tags, metadata, payload)
       select n, gen_random_uuid(), now(), 1, 'Uploaded', array['page:' || id], '{}',
         json_build_object('id', id::text, 'hangs', n % 20 = 0, 'text', repeat('x', 240000))
       from generate_series(1, 320) n, lateral (select ($1::int[])[(n + 19) / 20] as id) one`,
        [[...ids.values()]],
      ),
    );
    await survives(() => node.output.split('A segment hangs.').length >= 65);
    await caughtUp('reader');
  },
);

it('folds small events into 800 rows of 240 kB', { timeout: 180_000 }, async () => {
  const { caughtUp, databaseUrl } = await inSmallHeap('views', async ({ database, store }) => {
    await database.pool.write(
      `insert into pages select n, repeat('x', 240000), 0, 0 from generate_series(1, 800) n`,
    );
    await store.append(Array.from({ length: 800 }, (_, at) => Viewed({ id: String(at + 1) })));
  });
  await caughtUp('views');
  expect(
    await runSql(databaseUrl, 'select views, count(*)::int from test.pages group by 1'),
  ).toEqual([{ views: 1, count: 800 }]);
});

it(
  'sheds the subscribers of a large row that it has no room for, and takes more when some leave',
  { timeout: 180_000 },
  async () => {
    const { node } = await inSmallHeap('views', ({ database }) =>
      database.pool.write(`insert into pages values ('a', repeat('x', 240000), 0, 0)`),
    );
    const subscribe = async () => (await openEvents(`${node.url}/pages/a`)).response;
    const responses = [];
    while (responses.length < 500)
      responses.push(...(await Promise.all(Array.from({ length: 20 }, subscribe))));
    expect(new Set(responses.map(({ statusCode }) => statusCode))).toEqual(new Set([200, 503]));
    for (const response of responses) response.destroy();
    await until(async () => (await subscribe()).statusCode === 200);
  },
);
