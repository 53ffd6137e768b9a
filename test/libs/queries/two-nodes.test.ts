import { defineQuery } from '#messaging';
import { defineHandlers } from '#processors';
import { answer } from '#queries';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { proxyTo } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { Counted, counterService, GetCounter } from './fixtures/counters.ts';
import { after, latch, retime, take } from './fixtures/helpers.ts';

/** A node that projects, and one that only reads, by way of a proxy. */
async function startTwo(...features) {
  const projector = await startTestService(counterService(...features));
  const proxy = await proxyTo(projector.databaseUrl);
  onTestFinished(() => proxy.close());
  const env = { DATABASE_URL: proxy.url, PROCESSORS: 'none' };
  const reader = await startTestService(counterService(...features), { env });
  await reader.api.get('/counters/a', after(await projector.api.post('/counters', { id: 'a' })));
  const subscribe = () => reader.queries.subscribe(GetCounter({ id: 'a' }));
  return { projector, reader, proxy, subscribe };
}

async function expectNewsToArrive({ projector, reader, subscribe }) {
  const { updates } = await subscribe();
  const reading = reader.queries.query(GetCounter({ id: 'a' }), { minPosition: 2 });
  await projector.api.post('/counters/a/counts', {});
  expect((await reading).count).toBe(1);
  expect(await take(updates, 1)).toMatchObject([{ count: 1 }]);
}

it('wakes a waiting query and a subscriber by notification, with no poll', async () => {
  retime('setTimeout', 250, 600_000);
  await expectNewsToArrive(await startTwo());
});

it('serves a waiting query and a subscriber by polling, with no notification', async () => {
  const nodes = await startTwo();
  await nodes.reader.database.signals.stop();
  await expectNewsToArrive(nodes);
});

it('waits for the slowest segment', async () => {
  const [release, handled] = [latch(), []];
  const slow = defineHandlers('slow').on(Counted, async () => {
    await release.opened;
    handled.push('counted');
  });
  const Handled = defineQuery('Handled', { schema: z.object({}), result: z.array(z.string()) });
  const queries = [answer(Handled, () => [...handled], { reads: [slow] })];
  const { projector, reader } = await startTwo({ processors: [slow], queries });
  onTestFinished(release.open);
  await projector.api.post('/counters/a/counts', {});
  await until(async () => {
    const { segments } = (await reader.admin.get('/admin/processors/slow')).body;
    return segments.filter(({ position }) => position === 2).length === segments.length - 1;
  });
  const ask = (signal) => reader.queries.query(Handled({}), { minPosition: 2, signal });
  await expect(ask(AbortSignal.timeout(500))).rejects.toMatchObject({ name: 'TimeoutError' });
  release.open();
  expect(await ask()).toEqual(['counted']);
});

it('ends the subscriptions of a node that loses the database, which then takes new ones', async () => {
  const { projector, proxy, subscribe } = await startTwo();
  const { updates } = await subscribe();
  proxy.mode = 'refuse';
  proxy.cut();
  await expect(updates.toArray()).rejects.toMatchObject({ code: 'updates-lost' });
  await projector.api.get('/counters/a', after(await projector.api.post('/counters/a/counts', {})));
  proxy.mode = 'pass';
  const counts = (await until(subscribe)).all(({ value }) => value.count);
  expect(await take(counts, 1)).toEqual([1]);
  await projector.api.post('/counters/a/counts', {});
  expect(await take(counts, 1)).toEqual([2]);
});

it('answers an EventSource in an outage with a stream, so that it tries again', async () => {
  const { reader, proxy } = await startTwo();
  proxy.mode = 'refuse';
  proxy.cut();
  const client = await openEvents(`${reader.url}/counters/a`);
  expect([client.response.statusCode, await client.ended]).toEqual([200, 'complete']);
  expect(client.events.map(({ name }) => name)).toEqual(['problem']);
  proxy.mode = 'pass';
});
