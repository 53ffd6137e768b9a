import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { Add, Added, counters, Peek, Start, Started, Stop } from './fixtures/counter.ts';
import { startNode, startPeer } from './fixtures/nodes.ts';

const counterId = 'c';
const everyFive = { snapshots: { everyEvents: 5 } };

async function snapshotsOf({ history, databaseUrl }) {
  await history.snapshots.idle();
  return runSql(databaseUrl, 'select version::int, state from test.snapshots');
}

/** A counter at version 12 with a total of 11, whose last snapshot is of version 10. */
async function grown(options = everyFive) {
  const node = await startNode(counters(options));
  await node.commands.send(Start({ counterId }));
  for (let i = 0; i < 11; i++) await node.commands.send(Add({ counterId, n: 1 }));
  await node.history.snapshots.idle();
  return node;
}

/** How many additions a new node folds to reach the right state. */
async function foldedByPeer(node, options = everyFive) {
  const { commands, seen } = counters(options);
  const peer = await startPeer(node, { commands });
  const reply = await peer.commands.dispatch(Peek({ counterId }));
  expect(reply).toEqual({ result: 11, version: 12, position: 12 });
  await peer.stop();
  return seen.folded;
}

describe('snapshots', () => {
  it('are taken by count, replace the last, and spare a new node the events before', async () => {
    const node = await grown();
    expect(await snapshotsOf(node)).toEqual([{ version: 10, state: '{"total":9,"name":""}' }]);
    expect(await foldedByPeer(node)).toBe(2);
  });

  it('are taken after a slow load, and not after a quick one', async () => {
    const node = await grown({});
    await foldedByPeer(node, { snapshots: { whenLoadExceedsMs: 60_000 } });
    expect(await snapshotsOf(node)).toEqual([]);
    await foldedByPeer(node, { snapshots: { whenLoadExceedsMs: 0 } });
    expect(await snapshotsOf(node)).toMatchObject([{ version: 12 }]);
  });

  it('keep no command waiting', async () => {
    const node = await grown();
    const blocker = new pg.Client(node.databaseUrl);
    await blocker.connect();
    onTestFinished(() => blocker.end());
    await blocker.query('begin; lock table test.snapshots in exclusive mode');
    for (let i = 0; i < 3; i++) await node.commands.send(Add({ counterId, n: 1 }));
    await blocker.query('commit');
    // Had a command waited for its snapshot, the write would have timed out.
    expect(await snapshotsOf(node)).toMatchObject([{ version: 15 }]);
  });

  it.each([
    ['another revision', { snapshots: { everyEvents: 5, revision: 2 } }],
    [
      'another shape, though the old one would parse',
      {
        ...everyFive,
        state: z.object({ total: z.int(), name: z.string(), note: z.string().optional() }),
      },
    ],
    ['a filter', { snapshots: { everyEvents: 5, filter: ({ version }) => version > 10 } }],
  ])('are passed over, and taken anew, with %s', async (_, options) => {
    const node = await grown();
    expect(await foldedByPeer(node, options)).toBe(11);
    expect(await foldedByPeer(node, options)).toBe(0);
  });

  it('are passed over when they are corrupt', async () => {
    const node = await grown();
    for (const damage of [
      `state = '{"total":999,"name":""}'`,
      `state = '{"tot'`,
      'state = null',
      'version = 3',
      'position = 3',
      'position = 999',
    ]) {
      await runSql(node.databaseUrl, `update test.snapshots set ${damage}`);
      expect(await foldedByPeer(node), damage).toBe(11);
    }
  });

  it('are not taken of a state that the schema would cut down', async () => {
    const node = await grown({ ...everyFive, state: z.object({ name: z.string() }) });
    expect(await snapshotsOf(node)).toEqual([]);
  });

  it('remember that an entity is deleted', async () => {
    const feature = counters({ snapshots: { everyEvents: 3 } });
    const node = await startNode(feature);
    await node.store.append([Started({ counterId }), Added({ counterId, n: 1 })]);
    await node.commands.send(Stop({ counterId }));
    expect(await snapshotsOf(node)).toEqual([{ version: 3, state: null }]);
    const peer = await startPeer(node, feature);
    expect((await peer.commands.dispatch(Start({ counterId }))).refusal.code).toBe('deleted');
  });
});
