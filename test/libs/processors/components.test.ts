import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import {
  defineHandlers,
  followSerialColumn,
  sequencing,
  streamingProcessor,
  withDeadLetters,
} from '#processors';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { added, opened, startNode } from './fixtures/helpers.ts';
import { Added, Closed, journalOf, Noted, Opened, talliesOf } from './fixtures/ledger.ts';

const single = (...components) => [streamingProcessor('ledger', components, { segments: 1 })];

describe('a set of handlers', () => {
  it('runs every handler that matches, the most specific first, inside the interceptors', async () => {
    const calls = [];
    const note =
      (who) =>
      (_, { event }) =>
        void calls.push(`${who} ${event.name}`);
    const handlers = defineHandlers('all')
      .onAny(note('any'))
      .on([Opened, Added], note('group'))
      .on(Added, note('own'));
    const node = await startNode(single(handlers));
    const unregister = node.processors.handlerInterceptors.add(
      (event, next) => (calls.push('around'), next(event)),
    );
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    unregister();
    await node.append(Noted({ key: 'a' }));
    await node.caughtUp();
    expect(calls).toEqual(['around', 'own Added', 'group Added', 'any Added', 'any Noted']);
  });

  it('can be added to and removed from a running processor', async () => {
    const node = await startNode(single());
    const processor = node.processors.get('ledger');
    const feed = async (n) => (await node.append(added(['a'], [n])), node.caughtUp());
    await feed(1);
    const remove = processor.add(journalOf());
    expect(processor.components.map(({ name }) => name)).toEqual(['ledger-journal']);
    expect(() => processor.add(journalOf())).toThrow('two components');
    await feed(2);
    remove();
    await feed(3);
    expect(await node.journal()).toMatchObject([{ n: 2 }]);
  });

  it('is given the sequence that its policy names, or else the entity’s, or else one for all', async () => {
    const Loose = defineEvent('Loose', { schema: z.object({}) });
    const Paired = defineEvent('Paired', {
      schema: z.object({ by: z.int() }),
      tags: () => ({ one: 'x', two: 'y' }),
    });
    const policies = {
      usual: undefined,
      sequential: sequencing.sequential,
      unordered: sequencing.unordered,
      tag: sequencing.byTag('two'),
      key: sequencing.byKey('by'),
      metadata: sequencing.byMetadata('tenant'),
      throwing: () => JSON.parse('{'),
    };
    // A parked event shows its sequence.
    const components = Object.entries(policies).map(([name, policy]) =>
      withDeadLetters(
        defineHandlers(name, { sequencing: policy }).on([Loose, Paired], () =>
          Promise.reject(new Error('No.')),
        ),
      ),
    );
    const node = await startNode(single(...components));
    const events = [Paired({ by: 7 }, { tenant: 'north' }), Loose({})];
    await node.append(events);
    await node.caughtUp();
    const sequences = {};
    for (const { first } of await node.control().deadLetters.list())
      (sequences[first.component] ??= []).push(first.sequence);
    expect(sequences).toEqual({
      usual: ['one:x', 'all'],
      sequential: ['all'],
      unordered: events.map(({ id }) => id),
      tag: ['two:y', 'all'],
      key: ['7', 'all'],
      metadata: ['north', 'all'],
      throwing: ['one:x', 'all'],
    });
  });
});

describe('a projection', () => {
  it('makes, folds and removes a row for each key', async () => {
    const node = await startNode([streamingProcessor('ledger', [talliesOf(), journalOf()])]);
    await node.append(opened(['a', 'b']), added(['a', 'b', 'never-opened'], [1, 2]));
    await node.caughtUp();
    await node.append(Closed({ key: 'b' }), added(['a'], [3]));
    await node.expectFoldOfLog();
    expect(await node.tallies()).toEqual([{ key: 'a', total: 6, version: 4 }]);
  });

  it('counts each stored event once in the version, whether it has no part, one or two', async () => {
    const Batch = defineEvent('Batch', {
      schema: z.object({ numbers: z.array(z.int()) }),
      tags: () => ({ ledger: 'a' }),
    });
    const split = defineUpcaster({
      from: Batch,
      to: [Added],
      upcast: ({ numbers }) =>
        numbers.map((n) => ({ name: 'Added', version: 2, payload: { key: 'a', n } })),
    });
    const node = await startNode({ processors: single(talliesOf()), upcasters: [split] });
    await node.append(
      opened(['a']),
      Noted({ key: 'a' }),
      Batch({ numbers: [1, 2] }),
      Batch({ numbers: [] }),
    );
    await node.caughtUp();
    expect(await node.tallies()).toEqual([{ key: 'a', total: 3, version: 4 }]);
  });

  it('reads and writes its table once for a batch', async () => {
    const node = await startNode(single(talliesOf()));
    await node.sql(`
      create function count_write() returns trigger language plpgsql as $$
        begin perform nextval('holds'); return null; end $$;
      create trigger counting after insert on ledger_tallies execute function count_write()`);
    await node.append(opened(['a', 'b']), added(['a', 'b'], [1, 2, 3]));
    await until(async () => (await node.tallies()).length === 2);
    expect(await node.holds()).toBe(1);
  });
});

describe('a definition', () => {
  const table = { table: 'outbox', column: 'id', toEvent: () => undefined };
  it.each([
    ['1 to 256 segments', () => streamingProcessor('p', [], { segments: 257 })],
    ['batchSize of p', () => streamingProcessor('p', [], { batchSize: 0 })],
    ['tries of ledger-journal', () => withDeadLetters(journalOf(), { tries: 0 })],
    ['maxGapOffset of outbox', () => followSerialColumn({ ...table, maxGapOffset: NaN })],
  ])('is refused with “%s”', (message, define) => {
    expect(define).toThrow(message);
  });
});
