import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { hashOf } from '../../../libs/sources/tokens/segment.ts';
import { clientOf } from '../../support/http.ts';
import { createDatabase } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { until } from '../../support/until.ts';
import { books, ledgers } from './fixtures/cluster.ts';
import { added, keysOf, opened, range, startNode } from './fixtures/helpers.ts';
import { AddedV1 } from './fixtures/ledger.ts';

let database;
const processes = [];
const live = () => processes.filter(({ running }) => running);

async function spawn() {
  const env = { DATABASE_URL: database.url, CLAIM_TIMEOUT_MS: '2000', LOG_LEVEL: 'warn' };
  processes.push(await startProcess('test/libs/processors/fixtures/main.ts', { env }));
}

beforeAll(async () => {
  database = await createDatabase();
  await Promise.all(range(4).map(spawn));
}, 120_000);

afterAll(async () => {
  for (const process of live()) process.signal('SIGKILL');
  await Promise.all(processes.map(({ exited }) => exited));
  await database.drop();
});

/** Two processes or more do the work. The node in this one only writes events and looks on. */
async function join(book) {
  while (live().length < 2) await spawn();
  const env = { DATABASE_URL: database.url, CLAIM_TIMEOUT_MS: '2000', PROCESSORS: 'none' };
  const node = await startNode(ledgers, env, { books });
  await node.untrap();
  const post = (process, action, body?) =>
    clientOf(process.adminUrl, { authorization: `Bearer ${process.adminToken}` }).post(
      `/admin/processors/${book}/${action}`,
      body,
    );
  const processOf = ({ owner }) => live().find(({ pid }) => owner?.includes(`-${pid}-`));
  const owners = () =>
    until(async () => {
      const all = (await node.status(book)).segments.map(processOf);
      return all.every(Boolean) && all;
    });
  async function ask(action, body?, process = live()[0]) {
    const answer = await post(process, action, body);
    expect(answer, action).toMatchObject({ status: 200 });
    return answer.body;
  }
  return { node, post, ask, owners };
}

describe('processors in separate processes', { timeout: 120_000 }, () => {
  it('come up with one set of segments when four nodes start at once', async () => {
    const { node, owners } = await join('start');
    expect(live()).toHaveLength(4);
    const { segments } = await node.status('start');
    expect(segments).toMatchObject(range(4, 0).map((id) => ({ id, mask: 3 })));
    await until(async () => new Set(await owners()).size === 4);
    await node.append(opened(keysOf(20), 'start'), added(keysOf(20), range(3), 'start'));
    await node.expectFoldOfLog('start');
  });

  it('take over from a frozen node, whose stale batch commits nothing', async () => {
    const { node, owners } = await join('freeze');
    await node.append(opened(['f'], 'freeze'), added(['f'], [1], 'freeze'));
    await node.caughtUp('freeze');
    await node.trap('hold', 'f', 2);
    await node.untilHeld(() => node.append(added(['f'], [2, 3], 'freeze')));
    const [frozen] = await owners();
    frozen.signal('SIGSTOP');
    try {
      await node.untrap();
      // The frozen batch had locked the key's row.
      await node.expectFoldOfLog('freeze');
      expect(await owners()).not.toContain(frozen);
    } finally {
      frozen.signal('SIGCONT');
    }
    await until(() =>
      node
        .sql('select from nodes where expires_at > now() and id like $1', [`%-${frozen.pid}-%`])
        .then((rows) => rows.length === 1),
    );
    await node.append(added(['f'], [4], 'freeze'));
    await node.expectFoldOfLog('freeze');
    expect(frozen.running).toBe(true);
  });

  it('commit nothing of a batch that is in flight during a reset', async () => {
    const { node, ask, owners } = await join('reset');
    await node.append(opened(['r'], 'reset'), added(['r'], [1, 2], 'reset'));
    await node.caughtUp('reset');
    await node.trap('hold', 'r', 3);
    await node.untilHeld(() => node.append(added(['r'], [3], 'reset')));
    const [owner] = await owners();
    await ask(
      'reset',
      {},
      live().find((other) => other !== owner),
    );
    await node.untrap();
    await node.expectFoldOfLog('reset');
    expect((await node.journal('reset')).map((row) => row.replaying)).toEqual([true, true, false]);
  });

  it('apply each event once when a reset with letters parked is followed by a retry', async () => {
    const { node, ask } = await join('parked');
    await node.trap('break', 'p1', 2);
    await node.append(opened(keysOf(4, 'p'), 'parked'), added(keysOf(4, 'p'), range(4), 'parked'));
    expect(await node.caughtUp('parked')).toMatchObject({ deadLetters: 3 });
    await node.untrap();
    await ask('reset');
    await ask('dead-letters/retry');
    await node.expectFoldOfLog('parked');
    expect(await node.status('parked')).toMatchObject({ deadLetters: 0 });
  });

  it('count old events as replayed and new ones not, through splits, merges and resets', async () => {
    const { node, ask } = await join('replay');
    const keys = keysOf(8, 'y');
    const head = await node.append(opened(keys, 'replay'), added(keys, range(5), 'replay'));
    await node.caughtUp('replay');
    // The replay cannot end while this holds. Every operation has to take the segment from it.
    await node.trap('hold', 'y1', 3);
    await node.untilHeld(() => ask('reset', { batchSize: 2 }));
    await node.append(added(keys, [6], 'replay'));
    expect(await ask('segments/0/split')).toMatchObject({ replaying: true });
    // The half that is not held finishes its replay, and handles new events for the first time.
    await until(async () => (await node.journal('replay')).some(({ n }) => n === 6));
    expect(await ask('segments/0/merge')).toMatchObject({ replaying: true });
    const handled = (await node.journal('replay')).filter(({ n }) => n === 6);
    expect(handled.filter(({ replaying }) => replaying)).toEqual([]);
    await ask('reset');
    await node.append(added(keys, [7], 'replay'));
    await node.untrap();
    await node.expectFoldOfLog('replay');
    const again = new Set(handled.map(({ position }) => position));
    const wrong = (await node.journal('replay')).filter(
      ({ position, replaying }) => replaying !== (position <= head || again.has(position)),
    );
    expect(wrong).toEqual([]);
  });

  it('undo a write that breaks a constraint, park it, and go on with other keys', async () => {
    const { node, ask } = await join('broken');
    await node.trap('break', 'b1', 1);
    await node.append(opened(['b1', 'b2'], 'broken'), added(['b1', 'b2'], [1, 2], 'broken'));
    await node.caughtUp('broken');
    expect((await node.journal('broken')).map(({ key }) => key)).toEqual(['b2', 'b2']);
    expect(await node.control('broken').deadLetters.list()).toMatchObject([
      { size: 2, first: { sequence: 'broken:b1', cause: expect.stringContaining('not-null') } },
    ]);
    await node.untrap();
    await ask('dead-letters/retry');
    await node.expectFoldOfLog('broken');
  });

  it('retry letters in order and once each, from two nodes while more arrive', async () => {
    const { node, ask } = await join('letters');
    await node.trap('break', 'l', 1);
    const old = range(12).map((amount) => AddedV1({ book: 'letters', key: 'l', amount }));
    await node.append(opened(['l'], 'letters'), old);
    expect(await node.caughtUp('letters')).toMatchObject({ deadLetters: 12 });
    await node.untrap();
    const retries = live()
      .slice(0, 2)
      .map((process) => ask('dead-letters/retry', {}, process));
    for (const n of range(20, 13)) await node.append(added(['l'], [n], 'letters'));
    const [one, other] = await Promise.all(retries);
    expect(one.handled + other.handled).toBeGreaterThanOrEqual(12);
    await node.expectFoldOfLog('letters');
  });

  it('cover every key once when a node is killed in the middle of a split under load', async () => {
    const { node, post, ask, owners } = await join('split');
    const keys = keysOf(16, 's');
    await node.append(opened(keys, 'split'));
    let writing = true;
    const load = (async () => {
      for (let n = 2; writing && n < 60; n++) await node.append(added(keys, [n], 'split'));
    })();
    await ask('segments/1/split');
    // The split of segment 0 waits for its batch, and its owner dies during that wait.
    const key = keys.find((one) => hashOf(`split:${one}`) % 2 === 0);
    await node.trap('hold', key, 1);
    await node.untilHeld(() => node.append(added([key], [1], 'split')));
    const [victim] = await owners();
    const splitting = post(victim, 'segments/0/split').catch(() => 'cut off');
    const held = `select from segments where processor = 'split' and held_until > now()`;
    await until(async () => (await node.sql(held)).length > 0);
    victim.signal('SIGKILL');
    expect(await splitting).toBe('cut off');
    await victim.exited;
    writing = false;
    await Promise.all([load, node.untrap()]);
    await node.append(added(keys, [60], 'split'));
    await node.expectFoldOfLog('split');
    expect(await owners()).toHaveLength(3);
    const { segments } = await node.status('split');
    const covering = (hash) => segments.filter(({ id, mask }) => (hash & mask) === id).length;
    expect(range(4, 0).map(covering)).toEqual([1, 1, 1, 1]);
  });

  it('neither skip nor repeat after merging halves at different positions and restarting', async () => {
    const { node, ask } = await join('merge');
    const keys = keysOf(8, 'm');
    await node.trap('hold', 'm1', 1);
    let head;
    await node.untilHeld(async () => {
      head = await node.append(opened(keys, 'merge'), added(keys, range(4), 'merge'));
    });
    await until(async () =>
      (await node.status('merge')).segments.some((one) => one.position === head),
    );
    const { segments } = await ask('segments/1/merge');
    expect(segments).toMatchObject([{ id: 0, mask: 0 }]);
    expect(segments[0].position).toBeLessThan(head);
    for (const process of live()) process.signal('SIGKILL');
    await Promise.all(processes.map(({ exited }) => exited));
    await node.untrap();
    await spawn();
    await node.append(added(keys, [5], 'merge'));
    await node.expectFoldOfLog('merge');
  });
});
