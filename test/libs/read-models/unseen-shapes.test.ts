import { backgroundMessage } from '#messaging/internal';
import { expect, it, onTestFinished, vi } from 'vitest';
import { until } from '../../support/until.ts';
import { shelves, startNode } from './fixtures/shelves.ts';

// Another shape answers while a node's heartbeat knows nothing of it. No read may go back.

const isReady = async (node) => (await node.admin.get('/health/ready')).status === 200;
const hasLapsed = (node) => node.releases.watchedSince === Infinity;
const hasTakenView = async (node) => 'count' in (await node.sql('table test.shelves'))[0];

function stopReading(node) {
  const next = vi.spyOn(node.processors.get('shelves').source, 'next').mockResolvedValue(undefined);
  onTestFinished(() => next.mockRestore());
}

async function stopBeating(node) {
  const beat = vi.spyOn(node.database.control, 'transaction').mockRejectedValue(new Error('Lost.'));
  onTestFinished(() => beat.mockRestore());
  await until(() => beat.mock.calls.length > 0);
  return () => beat.mockRestore();
}

/** A node of each shape, and a shelf with a total of 1. */
async function startBoth() {
  const old = await startNode(shelves());
  await old.read('a', await old.stock('a'));
  const node = await startNode(shelves({ counts: true }), old);
  await until(() => isReady(node));
  return { old, node };
}

const stockAndRead = async (node) => (await node.read('a', await node.stock('a'))).body.total;
const BEHIND = { code: 'read-model-behind' };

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
