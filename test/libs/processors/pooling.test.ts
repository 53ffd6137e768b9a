import { defineHandlers, streamingProcessor, withDeadLetters } from '#processors';
import { describe, expect, it, onTestFinished } from 'vitest';
import { hashOf } from '../../../libs/sources/tokens/segment.ts';
import { migratedDatabase } from '../../support/service.ts';
import { proxyTo } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { added, gate, keysOf, opened, range, startNode } from './fixtures/helpers.ts';
import { Added, journalOf, ledgerOf, Noted } from './fixtures/ledger.ts';

const ownersOf = async (node) => (await node.status()).segments.map(({ owner }) => owner);
const nameOf = (node) => node.processors.tokens.node;

describe('a pooled processor', () => {
  it('spreads its segments over the nodes that run it, and hands them over on shutdown', async () => {
    const one = await startNode([ledgerOf()], { CLAIM_TIMEOUT_MS: '600000' });
    const other = await startNode([ledgerOf()], one.peer);
    await startNode([ledgerOf()], { ...one.peer, PROCESSORS: 'none' });
    const evenly = [one, one, other, other].map(nameOf).sort();
    await until(async () => expect((await ownersOf(one)).sort()).toEqual(evenly));
    await one.append(opened(keysOf(20)), added(keysOf(20), range(10)));
    await other.stop();
    await until(async () => (await ownersOf(one)).every((owner) => owner === nameOf(one)));
    await one.expectFoldOfLog();
  });

  it('runs eight segments on a pool of two', async () => {
    const node = await startNode([ledgerOf('ledger', { segments: 8 })], {
      DATABASE_POOL_SIZE: '2',
    });
    await node.trap('break', 'k1', 2);
    await node.append(opened(keysOf(40)));
    await Promise.all(range(5).map((n) => node.append(added(keysOf(40), [n]))));
    await node.caughtUp();
    await node.untrap();
    await node.control().deadLetters.retry();
    await node.expectFoldOfLog();
  });

  it('goes on with the other segments while one is held, however far they get ahead', async () => {
    const node = await startNode([ledgerOf('ledger', { segments: 2 })]);
    await node.trap('hold', 'slow', 1);
    await node.untilHeld(() => node.append(added(['slow'], [1])));
    for (const _ of range(6))
      await node.append(range(1000).map(() => Noted({ book: 'other', key: 'x' })));
    const head = await node.append(added(keysOf(8), [1]));
    const quick = 1 - (hashOf('ledger:slow') % 2);
    await until(async () => (await node.status()).segments[quick].position === head);
    expect(await node.status()).toMatchObject({ lag: head });
    await node.untrap();
    await node.expectFoldOfLog();
  });

  it('keeps the claim and the transaction of a handler that is slower than the claim’s timeout', async () => {
    const slow = gate();
    const processors = [
      streamingProcessor('ledger', [journalOf().on(Added, slow.pass)], { segments: 1 }),
    ];
    const node = await startNode(processors, { CLAIM_TIMEOUT_MS: '2000' });
    await node.append(added(['a'], [1]));
    await slow.reached();
    const [{ since, epoch }] = await node.sql('select now()::text as since, epoch from segments');
    const renewed = `select from segments where epoch = $1 and renewed_at > $2::timestamptz + '2.5 s'`;
    await until(async () => (await node.sql(renewed, [epoch, since])).length === 1);
    slow.open();
    await node.expectFoldOfLog();
    expect(slow.arrivals).toBe(1);
  });

  it('commits nothing of a batch whose epoch has passed, even if its node has not heard', async () => {
    const slow = gate();
    const handlers = journalOf().on(Added, slow.pass);
    const node = await startNode([streamingProcessor('ledger', [handlers], { segments: 1 })]);
    await node.append(added(['a'], [1]));
    await slow.reached();
    await node.sql(`update segments set epoch = nextval('epochs')`);
    slow.open();
    await node.expectFoldOfLog();
    expect(slow.arrivals).toBe(2);
  });

  it('goes back with the database when that is restored under it', async () => {
    const node = await startNode([streamingProcessor('ledger', [journalOf()], { segments: 1 })]);
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    await node.sql('create table backup as select * from segments');
    await node.append(added(['a'], [2, 3, 4]));
    await node.caughtUp();
    await node.sql(`
      update segments s set token = b.token, position = b.position from backup b;
      delete from events where position > 1;
      delete from event_tags where position > 1;
      delete from journal where position > 1`);
    await node.append(added(['a'], [5]));
    await node.expectFoldOfLog();
  });

  it('reads the log once for all of its segments, and passes events of no interest', async () => {
    const node = await startNode([streamingProcessor('ledger', [journalOf()], { segments: 8 })]);
    await until(async () => (await ownersOf(node)).every(Boolean));
    let recordsRead = 0;
    const read = node.store.read.bind(node.store);
    node.store.read = async (request, unit) => {
      const page = await read(request, unit);
      if (request.limit !== 1) recordsRead += page.records.length;
      return page;
    };
    await until(() => node.processors.get('ledger').claims.length === 8);
    await node.append(added(keysOf(30), [1]), opened(keysOf(5)));
    await node.caughtUp();
    expect(recordsRead).toBe(30);
  });

  it('stops at a failing event, shows why, tells the monitors, and skips nothing', async () => {
    const node = await startNode([streamingProcessor('ledger', [journalOf()], { segments: 1 })]);
    const reports = [];
    node.processors.monitors.add(() => JSON.parse('a monitor that fails harms nobody'));
    node.processors.monitors.add((report) => reports.push(report));
    await node.trap('break', 'a', 3);
    await node.append(added(['a'], range(5)));
    await until(async () =>
      expect(await node.status()).toMatchObject({
        state: 'error',
        segments: [{ position: 2, error: expect.stringContaining('not-null') }],
      }),
    );
    await node.untrap();
    expect(await node.caughtUp()).toMatchObject({ state: 'running' });
    expect((await node.journal()).map(({ n }) => n)).toEqual(range(5));
    const failed = reports.find(({ error }) => error);
    expect(failed).toMatchObject({ processor: 'ledger', segment: 0, error: { code: '23502' } });
    await until(() =>
      expect(reports.at(-1)).toEqual({ processor: 'ledger', segment: 0, position: 5 }),
    );
  });

  it('parks nothing in a database outage, and calls the outside again only once it is over', async () => {
    const proxy = await proxyTo(await migratedDatabase());
    onTestFinished(() => proxy.close());
    const posting = gate();
    const calls = defineHandlers('calls').on(Added, posting.pass);
    const components = [calls, journalOf()].map((one) => withDeadLetters(one, { tries: 3 }));
    const node = await startNode([streamingProcessor('ledger', components, { segments: 1 })], {
      DATABASE_URL: proxy.url,
    });
    let failures = 0;
    node.processors.monitors.add(({ error }) => error && failures++);
    await node.append(added(['a'], [1]));
    await posting.reached();
    proxy.mode = 'refuse';
    proxy.cut();
    posting.open();
    await until(() => failures >= 4);
    expect(posting.arrivals).toBe(1);
    proxy.mode = 'pass';
    expect(await node.caughtUp()).toMatchObject({ state: 'running', deadLetters: 0 });
    expect(await node.journal()).toHaveLength(1);
    expect(posting.arrivals).toBe(2);
  });

  it('splits and merges while events arrive, on two nodes', async () => {
    const one = await startNode([ledgerOf('ledger', { segments: 2 })]);
    const other = await startNode([ledgerOf('ledger', { segments: 2 })], one.peer);
    const keys = keysOf(12);
    await one.append(opened(keys));
    const steps = [
      ['split', 0],
      ['split', 1],
      ['release', 3],
      ['merge', 2],
      ['merge', 3],
      ['merge', 0],
      ['split', 0],
    ];
    for (const [n, [action, id]] of steps.entries()) {
      await Promise.all([
        one.append(added(keys, [n, n + 100])),
        [one, other][n % 2].control()[action](id),
      ]);
    }
    await one.expectFoldOfLog();
    expect((await one.status()).segments).toMatchObject([
      { id: 0, mask: 1 },
      { id: 1, mask: 1 },
    ]);
  });
});
