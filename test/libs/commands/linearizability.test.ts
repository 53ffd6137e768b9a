import { Attempt } from '#commands/internal';
import { defineDecisionModel } from '#entities';
import { Decision } from '#event-store/internal';
import { defineEvent, defineRejection, FrameworkError } from '#messaging';
import fc from 'fast-check';
import { sql } from 'kysely';
import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { Round } from '../../../libs/commands/commit/round.ts';
import { runSql } from '../../support/postgres.ts';
import { run, startNode, startPeer } from '../entities/fixtures/nodes.ts';
import { flawIn } from './fixtures/serial-run.ts';

const Saw = z.record(z.string(), z.string());
const Changed = defineEvent('Changed', {
  schema: z.object({ id: z.string(), keys: z.array(z.string()), saw: Saw, doomed: z.boolean() }),
  tags: ({ keys }) => ({ key: keys }),
});
const Refused = defineRejection('refused', { message: 'No.', details: Saw });
const LastChange = defineDecisionModel('LastChange', { tags: (key) => ({ key }), initial: '' }).on(
  Changed,
  (_, { id }) => id,
);

/** A doomed event fails its commit, and so takes the rest of its round with it. */
const FAIL_COMMITS = `
  create function fail() returns trigger language plpgsql as $$ begin raise 'Doomed.'; end $$;
  create constraint trigger doom after insert on test.events initially deferred
    for each row when (new.payload ->> 'doomed' = 'true') execute function fail()`;

const step = fc.record({
  node: fc.constantFrom(0, 0, 1, 2),
  keys: fc.constantFrom(['a'], ['a'], ['a'], ['b'], ['a', 'b'], ['b', 'a']),
  does: fc.constantFrom(
    'change',
    'change',
    'change',
    'change with SQL',
    'doom',
    'look',
    'refuse',
    'limit',
    'crash',
  ),
  keyed: fc.boolean(),
});
const clients = fc.array(fc.array(step, { minLength: 12, maxLength: 12 }), {
  minLength: 10,
  maxLength: 10,
});

function commandOf(id, keys, does) {
  return run(async ({ load, append, db }) => {
    const saw = {};
    for (const key of keys) saw[key] = await load(LastChange, key);
    if (does === 'refuse') throw Refused(saw);
    if (does === 'limit')
      throw Object.assign(new FrameworkError('rate-limited', 'Later.'), { saw });
    if (does === 'crash') throw Object.assign(new Error('A bug.'), { saw });
    if (does === 'change with SQL') await sql`select`.execute(db);
    if (does !== 'look') append(Changed({ id, keys, saw, doomed: does === 'doom' }));
    return saw;
  });
}

async function startCluster() {
  const feature = { events: [Changed] };
  const first = await startNode(feature);
  const nodes = [
    first,
    await startPeer(first, feature),
    await startPeer(first, feature, { ENTITY_CACHE_SIZE: '0' }),
  ];
  await runSql(first.databaseUrl, FAIL_COMMITS);

  /** Lets the clients of one seed loose, each sending its commands one after another. */
  async function historyOf(seed) {
    const calls = [];
    let clock = 0;
    async function call({ node, keys, does, keyed }) {
      const began = clock++;
      const id = `${seed}-${began}`;
      const command = commandOf(
        id,
        keys.map((key) => key + seed),
        does,
      );
      const options = keyed && does !== 'refuse' ? { idempotencyKey: id } : {};
      const answer = await nodes[node].commands.send(command, options).then(
        (saw) => ({ saw, outcome: does === 'look' ? 'nothing stored' : 'stored' }),
        (error) => {
          const saw = Refused.is(error) ? error.details : (error.saw ?? error.cause?.saw);
          const isDefinite = saw || error.code === 'concurrency-conflict';
          return { saw: saw ?? {}, outcome: isDefinite ? 'nothing stored' : 'unknown' };
        },
      );
      calls.push({ id, does, began, ended: clock++, ...answer });
    }
    const [scripts] = fc.sample(clients, { seed, numRuns: 1 });
    await Promise.all(
      scripts.map(async (steps) => {
        for (const one of steps) await call(one);
      }),
    );
    const text = `select payload from test.events where payload ->> 'id' like $1 order by position`;
    const rows = await runSql(first.databaseUrl, text, [`${seed}-%`]);
    return { calls, log: rows.map(({ payload }) => payload) };
  }
  return historyOf;
}

it('answers as some serial run would, on three nodes whose commits fail', async () => {
  const historyOf = await startCluster();
  const seen = new Set();
  for (let seed = 1; seed <= 8; seed++) {
    const { calls, log } = await historyOf(seed);
    expect(flawIn(calls, log), `seed ${seed}`).toBeUndefined();
    for (const { does, outcome, saw } of calls) {
      if (outcome === 'unknown' || Object.keys(saw).length > 0) seen.add(`${does}: ${outcome}`);
    }
  }
  expect([...seen]).toEqual(
    expect.arrayContaining([
      'change: stored',
      'change with SQL: stored',
      'doom: unknown',
      ...['look', 'refuse', 'limit', 'crash'].map((does) => `${does}: nothing stored`),
    ]),
  );
});

const { restOn } = Decision.prototype;
const { add } = Round.prototype;

it.each([
  [
    'an answer from the cache is not confirmed',
    () => vi.spyOn(Decision.prototype, 'needsConfirming', 'get').mockReturnValue(false),
  ],
  [
    'a command does not depend on the pending state that it has seen',
    () => vi.spyOn(Attempt.prototype, 'decideOn').mockReturnValue(undefined),
  ],
  [
    'a round is stored without the conditions of its first command',
    () =>
      vi.spyOn(Round.prototype, 'add').mockImplementation(function (append, ...rest) {
        return add.call(this, { ...append, conditions: [] }, ...rest);
      }),
  ],
  [
    'only the first read is checked',
    () =>
      vi.spyOn(Decision.prototype, 'restOn').mockImplementation(function (...read) {
        if (this.conditions.length === 0) restOn.apply(this, read);
      }),
  ],
])('finds a flaw if %s', async (_, plant) => {
  const historyOf = await startCluster();
  const fault = plant();
  onTestFinished(() => fault.mockRestore());
  let flaw;
  for (let seed = 1; seed <= 30 && !flaw; seed++) {
    const { calls, log } = await historyOf(seed);
    flaw = flawIn(calls, log);
  }
  // An answer from state that is stored only afterwards shows as a fault of order in a later call.
  expect(flaw).toMatch(/stale|stored before a call that had ended/);
});
