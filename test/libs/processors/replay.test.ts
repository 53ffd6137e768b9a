import { matching } from '#event-store';
import { defineHandlers, streamingProcessor } from '#processors';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/until.ts';
import { added, gate, keysOf, opened, range, startNode } from './fixtures/helpers.ts';
import { Added, Closed, journalOf, ledgerOf, Opened, talliesOf } from './fixtures/ledger.ts';

const single = (...components) => [streamingProcessor('ledger', components, { segments: 1 })];

/** A node whose handlers have had `a/1` to `a/4`, and the calls that they get from now on. */
async function startListening(extend = (handlers, _calls) => handlers) {
  const calls = [];
  const handlers = defineHandlers('listener').on(Added, ({ n }, { replaying }) => {
    calls.push(replaying ? `again ${n}` : `new ${n}`);
  });
  const node = await startNode(single(extend(handlers, calls)));
  await node.append(added(['a'], range(4)));
  await node.caughtUp();
  calls.length = 0;
  return { node, calls };
}

describe('a reset', () => {
  it('goes to the tail, a position, a time or the head, and takes criteria', async () => {
    const { node, calls } = await startListening();
    await node.sql(
      `update events set time = '2020-01-01Z'::timestamptz + position * interval '1 day'`,
    );
    const replay = async (reset) => {
      await node.control().reset(reset);
      await node.control().replayed();
      return calls.splice(0).join();
    };
    expect(await replay({})).toBe('again 1,again 2,again 3,again 4');
    expect(await replay({ to: { position: 3 } })).toBe('again 4');
    expect(await replay({ to: { time: new Date('2020-01-04Z') } })).toBe('again 3,again 4');
    expect(await replay({ to: 'head' })).toBe('');
    await node.append(added(['b'], [5]));
    await node.caughtUp();
    expect(await replay({ criteria: matching({ tags: { ledger: 'b' } }) })).toBe('new 5,again 5');
    await expect(replay({ to: { position: 6 } })).rejects.toThrow('past the head');
  });

  it('tells the reset handlers where it goes, with the operator’s context', async () => {
    const { node, calls } = await startListening((handlers, calls) =>
      handlers.onReset(({ db: _, ...given }) => calls.push(given)),
    );
    await node.control().pause();
    await node.control().reset({ to: { position: 2 }, context: { why: 'a bug' } });
    await node.control().reset({ criteria: matching({}) });
    expect(calls).toEqual([
      { position: 2, complete: false, context: { why: 'a bug' } },
      { position: 0, complete: true },
    ]);
    expect(await node.status()).toMatchObject({ state: 'paused', replaying: true, lag: 4 });
  });

  it.each([
    ['throws', () => Promise.reject(new Error('Not today.'))],
    ['runs bad SQL', ({ db }) => sql`select 1 / 0`.execute(db)],
  ])('changes nothing when a reset handler %s', async (_, handler) => {
    const { components } = ledgerOf();
    const node = await startNode(single(...components, defineHandlers('last').onReset(handler)));
    await node.trap('break', 'b', 1);
    await node.append(opened(['a', 'b']), added(['a', 'b'], [1]));
    await node.caughtUp();
    const state = () =>
      Promise.all([
        node.journal(),
        node.tallies(),
        node.control().deadLetters.list(),
        node.sql('select token from segments'),
      ]);
    const before = await state();
    await expect(node.control().reset()).rejects.toMatchObject({
      code: 'operation-refused',
      message: expect.stringContaining('A reset handler of last failed'),
    });
    expect(await state()).toEqual(before);
    await node.untrap();
    await node.control().deadLetters.retry();
    await node.append(added(['a'], [2]));
    await node.expectFoldOfLog();
  });

  it('is refused by a component that says so', async () => {
    const node = await startNode(single(journalOf(), defineHandlers('once', { replay: 'refuse' })));
    await expect(node.control().reset()).rejects.toThrow('once refuses resets.');
  });

  it('is answered while a handler holds row locks and the pool has no connection free', async () => {
    const stuck = gate();
    const holder = defineHandlers('holder').on(Added, ({ n }) => n === 2 && stuck.pass());
    const processor = streamingProcessor('ledger', [talliesOf(), journalOf(), holder], {
      segments: 2,
    });
    const node = await startNode([processor], { DATABASE_POOL_SIZE: '2' });
    await node.append(opened(keysOf(8)), added(keysOf(8), [1]));
    await node.caughtUp();
    await node.append(added(keysOf(8), [2]));
    await stuck.reached(1);
    // A processor cannot take the last connection, so something else does.
    const last = await node.database.pool.begin();
    await node.control().reset();
    await last.rollBack();
    stuck.open();
    await node.expectFoldOfLog();
  });

  it('leaves a projection equal to a fold of the log, whatever it replays', async () => {
    const node = await startNode([streamingProcessor('ledger', [talliesOf()])]);
    await node.append(
      opened(['a', 'b', 'gone']),
      added(['a', 'b', 'gone'], [1, 2]),
      Closed({ key: 'gone' }),
    );
    await node.caughtUp();
    const right = await node.tallies();
    await node.sql(`update ledger_tallies set total = -1 where key = 'a'`);
    for (const reset of [
      { criteria: matching({ tags: { ledger: 'a' } }) },
      { criteria: matching({ types: [Opened] }) },
      { criteria: matching({ types: [Added] }) },
      { to: { position: 2 } },
      {},
    ]) {
      await node.control().reset(reset);
      await node.caughtUp();
      expect(await node.tallies(), JSON.stringify(reset)).toEqual(right);
    }
  });
});

describe('a replay', () => {
  it('is framed by the status handlers, and live events wait their turn', async () => {
    const { node, calls } = await startListening((handlers, calls) =>
      handlers.onReplayStatus(({ status }) => calls.push(status)),
    );
    await node.control().pause();
    await node.control().reset({ to: { position: 2 }, batchSize: 1 });
    await node.append(added(['a'], [5]));
    await node.control().resume();
    await node.caughtUp();
    expect(calls).toEqual(['started', 'again 3', 'again 4', 'finished', 'new 5']);
  });

  it('passes by a component that opts out, and a single handler that does', async () => {
    const { node, calls } = await startListening((handlers, calls) =>
      handlers
        .on(Added, ({ n }) => calls.push(`mail ${n}`), { replay: 'skip' })
        .onBatch(Added, (events) => calls.push(`digest of ${events.length}`), { replay: 'skip' }),
    );
    const whole = defineHandlers('whole', { replay: 'skip' }).on(Added, ({ n }) =>
      calls.push(`post ${n}`),
    );
    node.processors.get('ledger').add(whole);
    await node.control().reset({ to: { position: 3 } });
    await node.append(added(['a'], [5]));
    await node.caughtUp();
    expect(calls).toEqual(['again 4', 'new 5', 'mail 5', 'digest of 1', 'post 5']);
  });

  it('rolls back the batch in which a status handler fails', async () => {
    let failing = true;
    const journal = journalOf().onReplayStatus(({ status }) => {
      if (status === 'finished' && failing) throw new Error('No index today.');
    });
    const node = await startNode(single(journal));
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    await node.control().reset();
    await until(async () => (await node.status()).state === 'error');
    expect(await node.journal()).toEqual([]);
    failing = false;
    await node.control().replayed();
    expect(await node.journal()).toMatchObject([{ n: 1, replaying: true }]);
  });

  it('commits in batches of the given size, and goes on after a restart', async () => {
    const node = await startNode(single(journalOf()));
    await node.append(added(['a'], range(7)));
    await node.caughtUp();
    await node.trap('break', 'a', 6);
    const reports = [];
    node.processors.monitors.add((report) => reports.push(report));
    await node.control().reset({ batchSize: 2 });
    await until(() => reports.some(({ error }) => error));
    const early = reports.map(({ position }) => position).filter((position) => position < 5);
    expect(early).toEqual([2, 4, 4]);
    expect(await node.status()).toMatchObject({ segments: [{ replayUntil: 7 }] });
    await node.stop();
    await node.untrap();
    const next = await startNode(single(journalOf()), node.peer);
    await next.control().replayed();
    expect(await next.journal()).toMatchObject(range(7).map((n) => ({ n, replaying: true })));
  });

  it('commits in one transaction if asked, however many pages it reads', async () => {
    const node = await startNode(single(journalOf()));
    await node.append(added(['a'], [1]));
    for (const _ of range(2)) await node.append(opened(keysOf(1000)));
    await node.append(added(['a'], [2]));
    await node.caughtUp();
    await node.trap('hold', 'a', 2);
    await node.untilHeld(() => node.control().reset({ batchSize: 'all' }));
    expect(await node.journal()).toEqual([]);
    await node.untrap();
    await node.control().replayed();
    expect(await node.journal()).toMatchObject([{ n: 1 }, { n: 2 }]);
  });
});
