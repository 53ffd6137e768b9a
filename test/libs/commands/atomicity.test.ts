import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/until.ts';
import { Add, Added, counters, Peek, Start } from '../entities/fixtures/counter.ts';
import { gate, run, startNode, stateOn, storedNames } from '../entities/fixtures/nodes.ts';

const counterId = 'c';

async function started(env = {}) {
  const feature = counters();
  const node = await startNode(feature, env);
  await sql`create table notes (text text)`.execute(node.database.db);
  await node.commands.send(Start({ counterId }));
  const notes = async () => (await sql`select text from notes`.execute(node.database.db)).rows;
  return { ...node, Counter: feature.Counter, notes };
}

describe('a command takes effect whole or not at all', () => {
  it('stores nothing, and caches nothing, when it throws between two appends', async () => {
    const node = await started();
    const failing = run(async ({ load, append, db }) => {
      await load(node.Counter, counterId);
      append(Added({ counterId, n: 5 }));
      expect((await load(node.Counter, counterId)).total).toBe(5);
      await sql`insert into notes values ('lost')`.execute(db);
      append(Added({ counterId, n: 0.5 }));
    });

    await expect(node.commands.send(failing)).rejects.toMatchObject({ code: 'invalid-event' });
    expect(await storedNames(node)).toEqual(['Started']);
    expect(await node.notes()).toEqual([]);
    expect(await node.commands.send(Add({ counterId, n: 1 }))).toBe(1);
    expect(await stateOn(node, node.Counter, counterId)).toMatchObject({ total: 1 });
  });

  it('fails when the handler swallows an SQL error', async () => {
    const node = await started();
    const swallowing = run(async ({ send, db }) => {
      await send(Add({ counterId, n: 5 }));
      await sql`select 1 / 0`.execute(db).catch(() => undefined);
    });

    await expect(node.commands.send(swallowing)).rejects.toMatchObject({
      code: 'transaction-aborted',
    });
    expect(await node.commands.send(Peek({ counterId }))).toBe(0);
  });

  it('undoes a failed nested command alone, in the state as well', async () => {
    const node = await started();
    const inner = run(async ({ send, db }) => {
      await send(Add({ counterId, n: 100 }));
      await sql`insert into notes values ('inner')`.execute(db);
      throw new Error('Inner');
    });
    const outer = run(async ({ send, db }) => {
      await send(Add({ counterId, n: 1 }));
      await sql`insert into notes values ('outer')`.execute(db);
      await expect(send(inner)).rejects.toThrow('Inner');
      return send(Add({ counterId, n: 2 }));
    });

    expect(await node.commands.send(outer)).toBe(3);
    expect(await node.notes()).toEqual([{ text: 'outer' }]);
    expect(await node.commands.dispatch(Peek({ counterId }))).toMatchObject({
      result: 3,
      version: 3,
    });
  });

  it('finishes 20 commands that each send another, on a pool of 2', async () => {
    const node = await started({ DATABASE_POOL_SIZE: '2', POOL_TIMEOUT_MS: '30000' });
    const nesting = (id) =>
      run(async ({ send, db }) => {
        await sql`insert into notes values (${id})`.execute(db);
        await send(Start({ counterId: id }));
      });

    await Promise.all(Array.from({ length: 20 }, (_, i) => node.commands.send(nesting(`n${i}`))));
    expect(await node.notes()).toHaveLength(20);
    expect(await storedNames(node)).toHaveLength(21);
  });

  it('lets a handler that has timed out commit nothing, and frees its entity', async () => {
    const node = await started({ HANDLER_TIMEOUT_MS: '3000' });
    const { opened, open } = gate();
    let late;
    const slow = run(async ({ load, append, db, signal }) => {
      await load(node.Counter, counterId);
      append(Added({ counterId, n: 5 }));
      await sql`insert into notes values ('before')`.execute(db);
      await opened;
      const tries = await Promise.allSettled([
        (async () => append(Added({ counterId, n: 5 })))(),
        sql`insert into notes values ('after')`.execute(db),
      ]);
      late = { aborted: signal.aborted, codes: tries.map(({ reason }) => reason?.code) };
    });

    await expect(node.commands.send(slow)).rejects.toMatchObject({
      code: 'unavailable',
      details: { reason: 'timeout' },
    });
    expect(await node.commands.send(Add({ counterId, n: 1 }))).toBe(1);
    open();
    await until(() => late !== undefined);
    expect(late).toEqual({ aborted: true, codes: ['unit-of-work-closed', 'unit-of-work-closed'] });
    expect(await node.commands.send(Add({ counterId, n: 1 }))).toBe(2);
    expect(await storedNames(node)).toEqual(['Started', 'Added', 'Added']);
    expect(await node.notes()).toEqual([]);
  });
});
