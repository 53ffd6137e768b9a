import { defineHandlers, streamingProcessor } from '#processors';
import { expect, it, onTestFinished, vi } from 'vitest';
import { until } from '../../support/until.ts';
import { added, gate, keysOf, opened, range, startNode } from './fixtures/helpers.ts';
import { Added, ledgerOf, Noted, Opened } from './fixtures/ledger.ts';

function spyOn(object, method) {
  const spy = vi.spyOn(object, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const alone = (name, type, handler) =>
  streamingProcessor(name, [defineHandlers(name).on(type, handler)], { segments: 1 });

async function startLevel(processors) {
  const node = await startNode(processors);
  await node.append(Noted({ key: 'first' }));
  for (const { name } of processors) await node.caughtUp(name);
  return node;
}

it('reads new events once for all the processors that are at the head, and gives each its own', async () => {
  const heard = { openings: [], additions: [] };
  const node = await startLevel([
    alone('openings', Opened, (_, { event }) => void heard.openings.push(event.position)),
    alone('additions', Added, (_, { event }) => void heard.additions.push(event.position)),
  ]);
  const reads = spyOn(node.store, 'read');
  await node.append(opened(['a']), added(['a'], [1, 2]));
  await until(() => expect(heard).toEqual({ openings: [2], additions: [3, 4] }));
  const pages = await Promise.all(reads.mock.results.map(({ value }) => value));
  expect(pages.map(({ records }) => records.length).filter(Boolean)).toEqual([3]);
});

it('lets the others go on while one hangs, and gives that one all that it has missed', async () => {
  const held = gate();
  const slow = [];
  const node = await startLevel([
    ledgerOf(),
    alone('slow', Added, async (_, { event }) => {
      await held.pass();
      slow.push(event.position);
    }),
  ]);
  await node.append(opened(keysOf(4)));
  for (const n of range(5)) {
    await node.append(added(keysOf(4), [n]));
    await node.expectFoldOfLog();
  }
  expect(slow).toEqual([]);
  held.open();
  await node.caughtUp('slow');
  expect(slow).toEqual(range(20, 6));
});

it('skips nothing when more has come than a shared read holds', async () => {
  const heard = [];
  const node = await startLevel([
    ledgerOf(),
    alone('rare', Noted, (_, { event }) => void heard.push(event.position)),
  ]);
  const note = 'n'.repeat(200_000);
  const large = range(30).map((n) => Added({ key: 'k1', n, note }));
  const last = await node.append(opened(keysOf(900)), large, Noted({ key: 'last' }));
  await node.expectFoldOfLog();
  await node.caughtUp('rare');
  expect(heard).toEqual([1, last]);
});
