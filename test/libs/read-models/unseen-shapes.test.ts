import { backgroundMessage, defineQuery } from '#messaging/internal';
import { answer } from '#queries';
import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { latch } from '../queries/fixtures/helpers.ts';
import { shelves, startNode } from './fixtures/shelves.ts';

// Another shape answers while a node's heartbeat knows nothing of it. No read may go back.

const isReady = async (node) => (await node.admin.get('/health/ready')).status === 200;
const hasLapsed = (node) => node.releases.watchedSince === Infinity;
const hasTakenView = async (node) => 'count' in (await node.sql('table test.shelves'))[0];

function stopReading(node) {
  const next = vi.spyOn(node.processors.get('shelves').source, 'next').mockResolvedValue(undefined);
  onTestFinished(() => next.mockRestore());
  return () => next.mockRestore();
}

async function stopBeating(node) {
  const beat = vi.spyOn(node.database.control, 'transaction').mockRejectedValue(new Error('Lost.'));
  onTestFinished(() => beat.mockRestore());
  await until(() => beat.mock.calls.length > 0);
  return () => beat.mockRestore();
}

/** A node of each shape, and a shelf with a total of 1. */
async function startBoth(feature = shelves({ counts: true }), env = {}) {
  const old = await startNode(shelves());
  await old.read('a', await old.stock('a'));
  const node = await startNode(feature, old, env);
  await until(() => isReady(node));
  return { old, node };
}

const stockAndRead = async (node) => (await node.read('a', await node.stock('a'))).body.total;
const BEHIND = { code: 'read-model-behind' };
const Outer = defineQuery('Outer', { schema: z.object({}), result: z.any(), update: z.any() });

it('waits for a release that has returned, answered and left since its last heartbeat', async () => {
  const { old, node } = await startBoth();
  await old.stop();
  await until(() => hasTakenView(node));
  stopReading(node);
  await stopBeating(node);
  const returned = await startNode(shelves(), node);
  expect(await stockAndRead(returned)).toBe(2);
  await returned.stop();
  expect((await node.read('a')).body).toMatchObject(BEHIND);
});

it('waits for a release that answers before its own heartbeat is back', async () => {
  const { old, node } = await startBoth();
  await stopBeating(old);
  await node.sql(`update test.nodes set expires_at = now() where id = '${old.releases.node}'`);
  await until(() => hasTakenView(node));
  stopReading(node);
  expect(await stockAndRead(old)).toBe(2);
  expect((await node.read('a')).body).toMatchObject(BEHIND);
});

it('waits for a shape that came while its heartbeats failed, also once they are back', async () => {
  const node = await startNode(shelves());
  await node.read('a', await node.stock('a'));
  stopReading(node);
  const beatAgain = await stopBeating(node);
  await until(() => hasLapsed(node));
  const next = await startNode(shelves({ counts: true }), node);
  await until(() => isReady(next));
  expect(await stockAndRead(next)).toBe(2);
  const during = await node.read('a');
  await next.stop();
  beatAgain();
  await until(() => !hasLapsed(node));
  expect([during.body, (await node.read('a')).body]).toMatchObject([BEHIND, BEHIND]);
});

it('waits for a shape whose heartbeat lapsed before its table served', async () => {
  const node = await startNode(shelves());
  await node.read('a', await node.stock('a'));
  let isBuilding = true;
  const worthOf = (amount) => (isBuilding ? expect.unreachable('Not yet.') : amount);
  const next = await startNode(shelves({ counts: true, parks: false, worthOf }), node);
  await until(() => node.releases.deployment.nodes.length === 2);
  await node.read('a');
  await stopBeating(next);
  await node.sql(`update test.nodes set expires_at = now() where id = '${next.releases.node}'`);
  await until(() => node.releases.deployment.nodes.length === 1);
  stopReading(node);
  isBuilding = false;
  await until(async () => (await next.read('a')).status === 200);
  expect(await stockAndRead(next)).toBe(2);
  expect((await node.read('a')).body).toMatchObject(BEHIND);
});

/** Subscribes with a handler that asks for shelf a from its snapshot, once `go` is opened. */
async function subscribeAndPause(node, feature, reads) {
  const [pinned, go] = [latch(), latch()];
  const handle = async (_, { query }) => {
    pinned.open();
    await go.opened;
    return query(feature.routes[0].type({ shelfId: 'a' }));
  };
  node.queries.register(answer(Outer, handle, { reads }));
  const subscription = await node.queries.subscribe(Outer({}));
  const initial = subscription.initial().finally(() => subscription.close());
  await pinned.opened;
  return { go, initial };
}

it('does not take what an old snapshot shows for the present', async () => {
  const feature = shelves();
  const node = await startNode(feature);
  await node.read('a', await node.stock('a'));
  stopReading(node);
  const beatAgain = await stopBeating(node);
  await until(() => hasLapsed(node));
  const { go, initial } = await subscribeAndPause(node, feature, []);
  const next = await startNode(shelves({ counts: true }), node);
  await until(() => isReady(next));
  expect(await stockAndRead(next)).toBe(2);
  await next.stop();
  beatAgain();
  await until(() => !hasLapsed(node));
  go.open();
  await initial;
  expect((await node.read('a')).body).toMatchObject(BEHIND);
});

it('does not wait again inside a subscription’s snapshot, where no table can catch up', async () => {
  const feature = shelves({ counts: true });
  const { old, node } = await startBoth(feature);
  const { readModels } = node.processors;
  // Between the subscription's wait and its snapshot, the other shape moves ahead.
  vi.spyOn(readModels, 'keepTables').mockImplementationOnce(async () => {
    stopReading(node);
    expect(await stockAndRead(old)).toBe(2);
  });
  const { go, initial } = await subscribeAndPause(node, feature, [{ name: 'shelves' }]);
  go.open();
  expect(await initial).toMatchObject({ total: 1 });
});

it('keeps units of work from taking the connections that their own check needs', async () => {
  const feature = shelves({ counts: true });
  const { node } = await startBoth(feature, { DATABASE_POOL_SIZE: '2' });
  const work = (unit) =>
    Promise.all([
      node.queries.query(feature.routes[0].type({ shelfId: 'a' }), { unit }),
      node.database.executeIn(unit)('select'),
    ]);
  const both = ['One', 'Two'].map((name) => node.units.run(backgroundMessage(name), work));
  expect((await Promise.all(both)).map(([shelf]) => shelf.total)).toEqual([1, 1]);
});

it('stops asking once a read inside a transaction has found its table level', async () => {
  const feature = shelves();
  const node = await startNode(feature);
  await node.read('a', await node.stock('a'));
  const beatAgain = await stopBeating(node);
  await until(() => hasLapsed(node));
  beatAgain();
  await until(async () => {
    await node.units.run(backgroundMessage('Asking'), async (unit) => {
      await node.database.executeIn(unit)('select');
      await node.queries.query(feature.routes[0].type({ shelfId: 'a' }), { unit });
    });
    const asking = node.processors.readModels.whenCurrent(['shelves'], AbortSignal.abort());
    asking?.catch(() => undefined);
    return asking === undefined;
  });
});

it('lets a unit of work run SQL while its query waits for the table', async () => {
  const feature = shelves({ counts: true });
  const { old, node } = await startBoth(feature);
  const readAgain = stopReading(node);
  expect(await stockAndRead(old)).toBe(2);
  const shelf = await node.units.run(backgroundMessage('Asking'), async (unit) => {
    const asking = node.queries.query(feature.routes[0].type({ shelfId: 'a' }), { unit });
    await node.database.executeIn(unit)('select');
    readAgain();
    return asking;
  });
  expect(shelf).toMatchObject({ total: 2 });
});

it('asks on the connection that a unit of work holds, when the pool has no other', async () => {
  const feature = shelves();
  const GetShelf = feature.routes[0].type;
  const node = await startNode(feature, undefined, { DATABASE_POOL_SIZE: '2' });
  await node.read('a', await node.stock('a'));
  await stopBeating(node);
  await until(() => hasLapsed(node));
  const other = await node.database.pool.begin();
  const shelf = await node.units
    .run(backgroundMessage('Asking'), async (unit) => {
      await node.database.executeIn(unit)('select');
      return node.queries.query(GetShelf({ shelfId: 'a' }), { unit });
    })
    .finally(() => other.rollBack());
  expect(shelf).toMatchObject({ total: 1 });
});

it('answers during its own replay, though a release that has left got further', async () => {
  const { old, node } = await startBoth();
  await old.stop();
  await until(() => hasTakenView(node));
  stopReading(node);
  await node.processors.control('shelves').reset();
  expect((await node.read('a')).body).toMatchObject({ code: 'not-found' });
});
