import { randomBytes } from 'node:crypto';
import { allEvents, matching } from '#event-store';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { files, Written } from './fixtures/files.ts';

it(
  'processes, loads and lists 1,500 events of 240 kB in a heap of 256 MB',
  { timeout: 180_000 },
  async () => {
    const { databaseUrl, stop } = await startTestService(files, { env: { PROCESSORS: 'none' } });
    await stop();
    await runSql(
      databaseUrl,
      `insert into test.events (position, id, time, version, type, tags, correlation_id, metadata, payload)
     select n, gen_random_uuid(), now(), 1, 'Written', '{file:a}', 'chain', '{}', json_build_object('text', repeat('x', 240000))
     from generate_series(1, 1500) n;
     insert into test.event_tags (position, tag) select position, 'file:a' from test.events`,
    );
    const env = {
      NODE_OPTIONS: '--max-old-space-size=256',
      DATABASE_URL: databaseUrl,
      HANDLER_TIMEOUT_MS: '150000',
    };
    const node = await startProcess('test/libs/growth/fixtures/main.ts', { env });
    onTestFinished(async () => void (await node.stop()));
    const admin = clientOf(node.adminUrl, { authorization: `Bearer ${node.adminToken}` });

    expect((await clientOf(node.url).post('/files/a')).body).toEqual({ length: 1500 * 240_000 });
    for (const query of ['', '&order=newest-first', '&correlationId=chain']) {
      const { body } = await admin.get(`/admin/events?limit=1000${query}`);
      expect([body.cutShort, body.items[0].payload.text.length]).toEqual([true, 240_000]);
    }
    await until(async () => (await admin.get('/admin/processors/reader')).body.lag === 0, {
      timeoutMs: 120_000,
    });
  },
);

it('gives every event once and in order, wherever bytes end the pages', async () => {
  const { store } = await startTestService(files, { env: { PROCESSORS: 'none' } });
  // Small, compressed, and too random to compress.
  const texts = Array.from(
    { length: 120 },
    (_, at) => ['x', 'y'.repeat(200_000), randomBytes(150_000).toString('base64')][at % 3] + at,
  );
  await store.append(texts.map((text) => Written({ text }, { correlationId: 'chain' })));
  const twoProbes = matching({ tags: { file: 'a' } }, { types: [Written] });
  for (const read of [
    { criteria: allEvents },
    { criteria: twoProbes },
    { criteria: twoProbes, backwards: true },
  ]) {
    const pages = [];
    for await (const { records } of store.pages(read))
      pages.push(records.map(({ content }) => JSON.parse(content).text));
    expect(pages.length).toBeGreaterThan(2);
    expect((read.backwards ? pages.flat().reverse() : pages.flat()).join() === texts.join()).toBe(
      true,
    );
  }
  expect(await store.readChain('chain', allEvents[0], { limit: 100 })).toHaveLength(100);
});

async function inSmallHeap(DATABASE_URL) {
  const env = {
    NODE_OPTIONS: '--max-old-space-size=256',
    DATABASE_URL,
    HANDLER_TIMEOUT_MS: '150000',
    STATEMENT_TIMEOUT_MS: '60000',
    PROCESSORS: 'none',
  };
  const node = await startProcess('test/libs/growth/fixtures/main.ts', { env });
  onTestFinished(async () => void (await node.stop()));
  return clientOf(node.url);
}

/** A service that has so many files, each of so many events of 240 kB. */
async function withFiles(count, events) {
  const env = { PROCESSORS: 'none', STATEMENT_TIMEOUT_MS: '60000' };
  const service = await startTestService(files, { env });
  await service.database.pool.write(
    `insert into events (position, id, time, version, type, tags, correlation_id, metadata, payload)
     select n, gen_random_uuid(), now(), 1, 'Written', array['file:' || n % ${count}], 'chain', '{}',
       json_build_object('text', repeat('x', 240000))
     from generate_series(1, ${count * events}) n;
     insert into event_tags (position, tag) select position, tags[1] from events`,
  );
  return service;
}

async function expectToLoad(api, first, count, length) {
  const ids = Array.from({ length: count }, (_, at) => first + at);
  const answers = await Promise.all(ids.map((id) => api.post(`/contents/${id}`)));
  expect(answers.map(({ body }) => body)).toEqual(ids.map(() => ({ length })));
}

it(
  'loads 600 entities of 720 kB, and takes their snapshots, in a heap of 256 MB',
  { timeout: 180_000 },
  async () => {
    const { databaseUrl, stop } = await withFiles(600, 3);
    await stop();
    const api = await inSmallHeap(databaseUrl);
    for (let first = 0; first < 600; first += 10) await expectToLoad(api, first, 10, 720_000);
  },
);

it('loads 130 snapshots of 2.4 MB at once in a heap of 256 MB', { timeout: 180_000 }, async () => {
  const { api, history, databaseUrl, stop } = await withFiles(130, 10);
  for (let first = 0; first < 130; first += 2) {
    await expectToLoad(api, first, 2, 2_400_000);
    await history.snapshots.idle();
  }
  await stop();
  expect(await runSql(databaseUrl, 'select from test.snapshots')).toHaveLength(130);
  await expectToLoad(await inSmallHeap(databaseUrl), 0, 130, 2_400_000);
});

it(
  'refuses an append that its heap cannot hold, and stores the largest that it can',
  { timeout: 180_000 },
  async () => {
    const { databaseUrl, stop } = await startTestService(files, { env: { PROCESSORS: 'none' } });
    await stop();
    const api = await inSmallHeap(databaseUrl);
    const { status, body } = await api.post('/fill', { events: 1000 });
    expect([status, body.detail]).toEqual([413, expect.stringContaining('heap')]);
    const limit = Number(/the limit is (\d+)/.exec(body.detail)[1]);
    const events = Math.floor(limit / 241_000);
    await api.post('/fill', { events });
    expect(await runSql(databaseUrl, 'select count(*)::int from test.events')).toEqual([
      { count: events },
    ]);
  },
);
