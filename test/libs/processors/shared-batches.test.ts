import { once } from 'node:events';
import { defineHandlers, streamingProcessor, withDeadLetters } from '#processors';
import { hashOf } from '#sources/internal';
import { sql } from 'kysely';
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../../support/until.ts';
import { Note, notes, noting } from '../sagas/fixtures/orders.ts';
import { added, gate, keysOf, opened, startNode } from './fixtures/helpers.ts';
import { Added, talliesOf } from './fixtures/ledger.ts';

const KEYS = keysOf(16);
const segmentOf = (key) => hashOf(`ledger:${key}`) & 3;
const othersThan = (key) => KEYS.filter((one) => segmentOf(one) !== segmentOf(key));

/** Writes a batch's additions to the journal, once `before` has seen their payloads. */
const journalInBatches = (before = () => undefined, options = { sqlOnly: true }) =>
  defineHandlers('journal', options).onBatch(Added, async (events, { db }) => {
    await before(events.map(({ payload }) => payload));
    const rows = events.map(({ payload: { book, key, n }, position }) => ({
      book,
      key,
      n,
      position,
    }));
    await db.insertInto('journal').values(rows).execute();
  });

const ledgerWith = (journal) =>
  streamingProcessor('ledger', [withDeadLetters(talliesOf()), withDeadLetters(journal)]);

/** A node whose segments all stand at the head of the log. */
async function startLevel(...processors) {
  const node = await startNode(processors);
  await until(() => processors.every(({ name }) => node.processors.get(name).claims.length === 4));
  await node.append(opened(KEYS));
  for (const { name } of processors) await node.caughtUp(name);
  return node;
}

async function transactionsIn(node, table) {
  return (await node.sql(`select count(distinct xmin::text)::int as n from ${table}`))[0].n;
}

async function lock(node, statement) {
  const locker = await node.database.pool.begin();
  onTestFinished(() => locker.rollBack());
  await locker.query(statement);
  return locker;
}

const keysIn = async (node) => (await node.journal()).map(({ key }) => key).sort();

describe('segments at one position', () => {
  it('handle a short stretch in one transaction', async () => {
    const node = await startLevel(ledgerWith(journalInBatches()));
    await node.append(added(KEYS, [1, 2]));
    await node.expectFoldOfLog();
    expect(await transactionsIn(node, 'journal')).toBe(1);
  });

  it.each([
    ['the stretch is long', { sqlOnly: true }, 40],
    ['a handler may call the outside', {}, 2],
  ])('stay apart if %s', async (_, options, each) => {
    const node = await startLevel(ledgerWith(journalInBatches(undefined, options)));
    await node.append(added(KEYS, Array(each).fill(1)));
    await node.expectFoldOfLog();
    expect(await transactionsIn(node, 'journal')).toBe(4);
  });

  it('go on without the one whose handler hangs', async () => {
    const held = gate();
    const hangs = (payloads) => payloads.some(({ key }) => key === 'k1') && held.pass();
    const node = await startLevel(ledgerWith(journalInBatches(hangs)));
    await node.append(added(KEYS, [1]));
    await until(async () => expect(await keysIn(node)).toEqual(othersThan('k1').sort()));
    held.open();
    await node.expectFoldOfLog();
  });

  it('go on without the one whose row is locked', async () => {
    const node = await startLevel(ledgerWith(journalInBatches()));
    const locker = await lock(node, `select from ledger_tallies where key = 'k1' for update`);
    await node.append(added(KEYS, [1]));
    await until(async () => expect(await keysIn(node)).toEqual(othersThan('k1').sort()));
    await locker.rollBack();
    await node.expectFoldOfLog();
  });

  it('go on without the one whose commit waits for a deferred constraint', async () => {
    const handlers = defineHandlers('notes', { sqlOnly: true }).onBatch(Added, (events, { db }) =>
      db
        .insertInto('notes')
        .values(events.map(({ payload }) => ({ note: payload.key })))
        .execute(),
    );
    const node = await startNode([streamingProcessor('ledger', [handlers])], {
      STATEMENT_TIMEOUT_MS: '600000',
    });
    await until(() => node.processors.get('ledger').claims.length === 4);
    const locker = await lock(node, `insert into notes (note) values ('k1')`);
    await node.append(added(KEYS, [1]));
    const count = othersThan('k1').length;
    await until(async () => expect(await node.sql('select from notes')).toHaveLength(count));
    await locker.rollBack();
  });

  it('stay apart if an interceptor may call the outside', async () => {
    const node = await startLevel(ledgerWith(journalInBatches()));
    node.processors.handlerInterceptors.add((event, next) => next(event));
    await node.append(added(KEYS, [1]));
    await node.expectFoldOfLog();
    expect(await transactionsIn(node, 'journal')).toBe(4);
  });

  it('commit nothing for a segment whose claim has gone meanwhile', async () => {
    const held = gate();
    const node = await startLevel(ledgerWith(journalInBatches(() => held.pass())));
    await node.append(added(KEYS, [1]));
    await held.reached();
    await node.sql(`update segments set owner = null, epoch = nextval('epochs') where id = 2`);
    held.open();
    await node.expectFoldOfLog();
  });

  it('park an event that fails, and no other', async () => {
    const journal = journalInBatches((payloads) => {
      if (payloads.some(({ key, n }) => key === 'k1' && n === 1)) throw new Error('Not this one.');
    });
    const node = await startLevel(ledgerWith(journal));
    await node.append(added(KEYS, [1, 2]));
    expect(await node.caughtUp()).toMatchObject({ deadLetters: 2 });
    expect(await keysIn(node)).toEqual(
      KEYS.slice(1)
        .flatMap((key) => [key, key])
        .sort(),
    );
  });

  it('know of the sequences that each has parked by itself', async () => {
    const journal = journalInBatches((payloads) => {
      if (payloads.some(({ n }) => n === 2)) throw new Error('Not this one.');
    });
    const node = await startLevel(ledgerWith(journal));
    await node.append(added(KEYS, [1]));
    await node.caughtUp();
    // An event by itself is work for one segment alone.
    for (const key of KEYS.slice(0, 8)) {
      await node.append(added([key], [2]));
      await node.caughtUp();
    }
    await node.append(added(KEYS, [3]));
    expect(await node.caughtUp()).toMatchObject({ deadLetters: 16 });
    const last = (await node.journal()).filter(({ n }) => n === 3).map(({ key }) => key);
    expect(last).toEqual(KEYS.slice(8));
  });
});

describe('a batch that runs no SQL', () => {
  const calling = (name, handler) =>
    streamingProcessor(name, [defineHandlers(name).on(Added, handler)]);

  it('stores its token although another processor’s row is locked', async () => {
    const node = await startLevel(
      calling('free', () => undefined),
      calling('locked', () => undefined),
    );
    const locker = await lock(node, `select from segments where processor = 'locked' for update`);
    await node.append(added(KEYS, [1]));
    await node.caughtUp('free');
    expect((await node.status('locked')).lag).toBe(KEYS.length);
    await locker.rollBack();
    await node.caughtUp('locked');
  });

  it('does not store its token once it has been given up, with the commands that it sent', async () => {
    let waiting = 0;
    let isSlow = true;
    const sending = calling('ledger', async ({ key }, { send, signal }) => {
      await send(Note({ text: key }));
      waiting++;
      if (isSlow) await once(signal, 'abort');
    });
    const feature = { commands: [noting()], processors: [sending] };
    const node = await startNode(feature);
    await node.append(added(KEYS, [1]));
    await until(() => waiting === 4);
    await node.stop();
    isSlow = false;
    const next = await startNode(feature, node.peer);
    await next.caughtUp();
    expect((await notes(next)).sort()).toEqual(KEYS.toSorted());
  });

  it.each(['beforeCommit', 'commit'])(
    'does not store its token if a listener for %s fails',
    async (phase) => {
      const node = await startLevel(
        calling('ledger', (_, { unit, db }) => unit.on(phase, () => sql`select 1 / 0`.execute(db))),
      );
      await node.append(added(['k1'], [1]));
      await until(async () =>
        expect(await node.status()).toMatchObject({ state: 'error', lag: 1 }),
      );
    },
  );
});
