import { handle } from '#commands';
import { defineCommand, newId } from '#messaging';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { Add, Added, counters, Peek, Start, TooLow } from '../entities/fixtures/counter.ts';
import { gate, run, startNode, startPeer, storedNames } from '../entities/fixtures/nodes.ts';

const counterId = 'c';
const keyed = { idempotencyKey: 'k' };

async function started(env = {}) {
  const node = await startNode(counters(), env);
  await node.commands.send(Start({ counterId }));
  return node;
}

describe('an idempotency key', () => {
  it('gives a repeat the first result, position and version, on any node', async () => {
    const node = await started();
    const peer = await startPeer(node, counters());
    const first = await node.commands.dispatch(Add({ counterId, n: 5 }), keyed);
    await node.commands.send(Add({ counterId, n: 1 }));

    expect(first).toEqual({ result: 5, position: 2, version: 2 });
    for (const { commands } of [node, peer]) {
      expect(await commands.dispatch(Add({ n: 5, counterId }), keyed)).toEqual(first);
    }
    expect(await node.commands.send(Peek({ counterId }))).toBe(6);
  });

  it('keeps a refusal, though the command would now succeed', async () => {
    const { commands } = await started();
    const first = await commands.dispatch(Add({ counterId, n: -1 }), keyed);
    await commands.send(Add({ counterId, n: 10 }));
    const repeat = await commands.dispatch(Add({ counterId, n: -1 }), keyed);

    expect(repeat).toEqual(first);
    expect(TooLow.is(repeat.refusal)).toBe(true);
    expect(repeat.refusal.details).toEqual({ total: 0 });
  });

  it('keeps no refusal that rests on a stale cache', async () => {
    const { commands, store } = await started();
    await store.append([Added({ counterId, n: 10 })]);
    expect(await commands.send(Add({ counterId, n: -1 }), keyed)).toBe(9);
    expect(await commands.send(Add({ counterId, n: -1 }), keyed)).toBe(9);
  });

  it('keeps no bug, so a repeat runs again', async () => {
    const { commands } = await started();
    let runs = 0;
    const flaky = run(() => (++runs === 1 ? Promise.reject(new Error('Bug')) : runs));
    await expect(commands.send(flaky, keyed)).rejects.toThrow('Bug');
    expect([await commands.send(flaky, keyed), await commands.send(flaky, keyed)]).toEqual([2, 2]);
  });

  it('takes effect once when repeats reach two nodes at once', async () => {
    const node = await started();
    const peer = await startPeer(node, counters());
    for (let round = 1; round <= 10; round++) {
      const replies = await Promise.all(
        [node, peer, node, peer].map(({ commands }) =>
          commands.dispatch(Add({ counterId, n: 1 }), { idempotencyKey: `k${round}` }),
        ),
      );
      const expected = { result: round, position: round + 1, version: round + 1 };
      expect(replies).toEqual(Array(4).fill(expected));
    }
    expect(await storedNames(node)).toHaveLength(11);
  });

  it.each(['not null', 'primary key'])(
    'gives twins that both run SQL one outcome and one row (%s)',
    async (constraint) => {
      const node = await started();
      const peer = await startPeer(node, counters());
      await sql.raw(`create table notes (id int ${constraint})`).execute(node.database.db);
      const bothRunning = gate();
      let runs = 0;
      const inserting = run(async ({ db, append }) => {
        const own = ++runs;
        if (own === 2) bothRunning.open();
        await bothRunning.opened;
        await sql`insert into notes values (1)`.execute(db);
        append(Added({ counterId, n: 1 }));
        return own;
      });

      const [one, two] = await Promise.all(
        [node, peer].map(({ commands }) => commands.dispatch(inserting, keyed)),
      );
      expect(two).toEqual(one);
      expect((await sql`select from notes`.execute(node.database.db)).rows).toHaveLength(1);
      expect(await storedNames(node)).toEqual(['Started', 'Added']);
    },
  );

  it('knows a repeat whose payload has a generated default', async () => {
    const Make = defineCommand('Make', {
      schema: z.object({ id: z.string().default(newId) }),
      result: z.string(),
    });
    const { commands } = await startNode({ commands: [handle(Make, ({ id }) => id)] });
    const first = Make({});
    await commands.send(first, keyed);
    expect(await commands.send(Make({}), keyed)).toBe(first.payload.id);
  });

  it('is refused with another payload, command or expected version', async () => {
    const node = await started();
    await node.commands.send(Add({ counterId, n: 1 }), keyed);
    for (const [command, options] of [
      [Add({ counterId, n: 2 }), keyed],
      [Peek({ counterId }), keyed],
      [Add({ counterId, n: 1 }), { ...keyed, expectedVersion: 2 }],
    ]) {
      const { refusal } = await node.commands.dispatch(command, options);
      expect(refusal?.code).toBe('idempotency-key-reused');
    }
    expect(await storedNames(node)).toHaveLength(2);
  });

  it('belongs to its caller', async () => {
    const { commands } = await started();
    const totals = [];
    for (const subject of ['a', 'b', undefined, 'a', 'b', undefined]) {
      const principal = subject && { subject, scopes: [], claims: {} };
      totals.push(await commands.send(Add({ counterId, n: 1 }), { ...keyed, principal }));
    }
    expect(totals).toEqual([1, 2, 3, 1, 2, 3]);
  });

  it('expires, can then be used again, and is purged', async () => {
    const { commands, store } = await started({ IDEMPOTENCY_TTL_MS: '50' });
    await commands.send(Add({ counterId, n: 1 }), keyed);
    await until(async () => (await commands.send(Add({ counterId, n: 1 }), keyed)) === 2);
    await until(async () => (await store.outcomes.purge(10)) === 1);
    expect(await commands.send(Peek({ counterId }))).toBe(2);
  });

  it('has 1 to 255 characters, of any kind', async () => {
    const { commands } = await started();
    const codeFor = async (idempotencyKey) =>
      (await commands.dispatch(Add({ counterId, n: 1 }), { idempotencyKey })).refusal?.code;
    expect(await codeFor('')).toBe('invalid-request');
    expect(await codeFor('k'.repeat(256))).toBe('invalid-request');
    for (const key of ['k'.repeat(255), "\0'", '\ud83d', '\ud83e']) {
      expect(await codeFor(key)).toBeUndefined();
    }
    expect(await commands.send(Peek({ counterId }))).toBe(4);
  });

  it('returns awkward text in a result exactly', async () => {
    const { commands } = await started();
    const result = ['\0', '\ud83d', { a_b: null }];
    const command = run(() => result);
    await commands.send(command, keyed);
    expect(await commands.send(command, keyed)).toEqual(result);
  });
});
