import { expect, it } from 'vitest';
import { defineHandlers, withDeadLetters } from '#processors';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { Counted, counterService, GetCounter } from './fixtures/counters.ts';
import { after, emitting, latch, take } from './fixtures/helpers.ts';

const id = 'a';
const countsOf = (subscription) => subscription.all(({ value }) => value.count);

async function start(...features) {
  const service = await startTestService(counterService(...features));
  const started = await service.api.post('/counters', { id });
  await service.api.get('/counters/a', after(started));
  const countOnce = async () => {
    const counted = await service.api.post('/counters/a/counts', {});
    await service.api.get('/counters/a', after(counted));
  };
  return { ...service, countOnce, subscribe: () => service.queries.subscribe(GetCounter({ id })) };
}

/** Writes and emits a count as a projection would, and holds that transaction before its commit. */
async function holdBatch(service, count) {
  const [emitted, release] = [latch(), latch()];
  const committed = emitting(service, async (updates, unit) => {
    await service.database.executeIn(unit)('update counters set count = $1', [count]);
    updates.emit(GetCounter, { id }, { id, count, note: '' });
    unit.on('commit', () => (emitted.open(), release.opened));
  });
  await emitted.opened;
  return () => (release.open(), committed);
}

it('waits for a batch in flight that saw no subscriber, so that its change is in the result', async () => {
  const service = await start();
  const commit = await holdBatch(service, 1);
  let initial;
  const subscribing = service.subscribe().then(async (it) => (initial = await it.initial()));
  const waiting = `select from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;
  await until(
    async () => initial !== undefined || (await runSql(service.databaseUrl, waiting)).length > 0,
  );
  await commit();
  expect((await subscribing).count).toBe(1);
});

it('sends the update of a batch that commits after the initial result was read', async () => {
  const service = await start();
  const counts = countsOf(await service.subscribe());
  const commit = await holdBatch(service, 1);
  // A later transaction that commits first, so that the held one is a gap in the snapshot.
  await service.api.post('/counters', { id: 'b' });
  expect(await take(counts, 1)).toEqual([0]);
  await commit();
  await service.countOnce();
  expect(await take(counts, 1)).toEqual([1]);
});

it('leaves out the updates that the initial result already holds', async () => {
  const { subscribe, countOnce } = await start();
  const subscription = await subscribe();
  await countOnce();
  await countOnce();
  expect((await subscription.initial()).count).toBe(2);
  await countOnce();
  await until(() => subscription.updates.hasNext());
  expect(subscription.updates.next()).toMatchObject({
    message: { count: 3 },
    context: { position: 4 },
  });
});

it('reads the initial result from one snapshot, whatever commits while its handler runs', async () => {
  const { subscribe, countOnce, queries } = await start();
  const counts = countsOf(await subscribe());
  const undo = queries.handlerInterceptors.add(async (query, next) => {
    undo();
    await countOnce();
    return next(query);
  });
  expect(await take(counts, 2)).toEqual([0, 1]);
});

it('emits nothing in a replay, and completes when the row is removed', async () => {
  const { subscribe, countOnce, admin, api } = await start();
  await countOnce();
  const counts = countsOf(await subscribe());
  expect(await take(counts, 1)).toEqual([1]);
  expect((await admin.post('/admin/processors/counters/reset', {})).status).toBeLessThan(300);
  await countOnce();
  await api.delete('/counters/a');
  expect(await counts.toArray()).toEqual([2]);
});

it('ends when a reset takes a dead letter, which the replay applies without an update', async () => {
  let broken = true;
  const picky = defineHandlers('picky').on(Counted, () => {
    if (broken) throw new Error('Not yet.');
  });
  const { subscribe, countOnce, processors } = await start({
    processors: [withDeadLetters(picky)],
  });
  await countOnce();
  await until(async () => (await processors.control('picky').status()).deadLetters === 1);
  const counts = countsOf(await subscribe());
  expect(await take(counts, 1)).toEqual([1]);
  broken = false;
  await processors.control('picky').reset();
  await expect(counts.toArray()).rejects.toMatchObject({ code: 'updates-lost' });
});

it('gives no initial result from the middle of a replay, and lets an EventSource retry', async () => {
  const { subscribe, admin, url } = await start();
  await admin.post('/admin/processors/counters/pause');
  await admin.post('/admin/processors/counters/reset', {});
  const subscription = await subscribe();
  await expect(subscription.initial()).rejects.toMatchObject({ code: 'updates-lost' });
  await expect(subscription.updates.toArray()).rejects.toMatchObject({ code: 'updates-lost' });
  const client = await openEvents(`${url}/counters/a`);
  await client.ended;
  expect(client.response.statusCode).toBe(200);
  expect(client.events).toMatchObject([{ name: 'problem', data: { code: 'updates-lost' } }]);

  await admin.post('/admin/processors/counters/resume');
  await until(async () => expect((await (await subscribe()).initial()).count).toBe(0));
});
