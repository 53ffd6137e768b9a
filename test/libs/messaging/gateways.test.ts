import { handle } from '#commands';
import { defineCommand, defineEvent, defineQuery, defineRejection, withMetadata } from '#messaging';
import { answer } from '#queries';
import { allEvents } from '#event-store/internal';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { failureOf, gate } from './fixtures/gate.ts';

const schema = z.object({ count: z.int() });
const SoldOut = defineRejection('sold-out', { message: 'None are left.', details: schema });
const Sold = defineEvent('Sold', { schema });
const Sell = defineCommand('Sell', { schema, result: z.int(), rejects: [SoldOut] });
const Order = defineCommand('Order', { schema, result: z.int() });
const TransactionId = defineQuery('TransactionId', { schema: z.object({}), result: z.string() });

const idOf = async (db) =>
  (await sql`select pg_current_xact_id()::text as id`.execute(db)).rows[0].id;

const sell = handle(Sell, ({ count }, { append }) => {
  append(Sold({ count }));
  return count;
});
const order = handle(Order, (payload, { send }) => send(Sell(payload)));
const transactionId = answer(TransactionId, (_, { db }) => idOf(db));

async function eventsOf({ store }) {
  const { records } = await store.read({ criteria: allEvents });
  return records.flatMap((record) => store.eventsIn(record));
}

describe('the gateways', () => {
  it('give a result, and pass correlation and causation on by themselves', async () => {
    const service = await startTestService({ commands: [sell, order] });
    const handled = [];
    service.commands.handlerInterceptors.add((command, next) => {
      handled.push(command);
      return next(command);
    });
    const command = Order({ count: 2 }, { tenant: 'north' });
    expect(await service.commands.send(command)).toBe(2);
    expect(handled[1].metadata).toMatchObject({
      correlationId: command.id,
      causationId: command.id,
    });
    expect(await eventsOf(service)).toMatchObject([
      { metadata: { tenant: 'north', correlationId: command.id, causationId: handled[1].id } },
    ]);
  });

  it('throw a rejection and a bug as themselves, through a nested command', async () => {
    const errors = [SoldOut({ count: 0 }), new RangeError('A bug.')];
    const failing = handle(Sell, ({ count }, { append }) => {
      append(Sold({ count }));
      throw errors[count];
    });
    const service = await startTestService({ commands: [failing, order] });
    for (const [count, error] of errors.entries()) {
      expect(await failureOf(service.commands.send(Order({ count })))).toBe(error);
    }
    expect(await eventsOf(service)).toEqual([]);
  });

  it('refuse two handlers at start, and a message with none when it is sent', async () => {
    const twice = { commands: [sell, handle(Sell, () => 0)] };
    await expect(startTestService(twice)).rejects.toMatchObject({ code: 'duplicate-handler' });
    const { commands, queries } = await startTestService({});
    await expect(commands.send(Sell({ count: 1 }))).rejects.toMatchObject({ code: 'no-handler' });
    await expect(queries.query(TransactionId({}))).rejects.toMatchObject({ code: 'no-handler' });
  });

  it('run interceptors, the first outermost, until they are unregistered', async () => {
    const service = await startTestService({ commands: [sell] });
    const { commands } = service;
    const unregister = commands.dispatchInterceptors.add((command, next) =>
      next(withMetadata(command, { tenant: 'north' })),
    );
    const changes = [(result) => result + 1, (result) => result * 10].map((change) =>
      commands.handlerInterceptors.add(async (command, next) => change(await next(command))),
    );
    expect(await commands.send(Sell({ count: 2 }))).toBe(21);
    for (const undo of [unregister, changes[1], changes[1]]) undo();
    expect(await commands.send(Sell({ count: 2 }))).toBe(3);
    const events = await eventsOf(service);
    expect(events.map(({ metadata }) => metadata.tenant)).toEqual(['north', undefined]);
  });

  it('answer a query inside the caller’s transaction, and a single result as a list', async () => {
    const comparing = handle(Sell, async (_, { db, query, queryMany }) => {
      const own = await idOf(db);
      expect([await query(TransactionId({})), await queryMany(TransactionId({}))]).toEqual([
        own,
        [own],
      ]);
      return 1;
    });
    const { commands } = await startTestService({
      commands: [comparing],
      queries: [transactionId],
    });
    expect(await commands.send(Sell({ count: 1 }))).toBe(1);
  });

  it('finish 20 commands that each send another, on a pool of 2', async () => {
    const crowded = gate();
    let arrived = 0;
    // Two kinds, since one cannot have the whole pool.
    const Reorder = defineCommand('Reorder', { schema: Order.schema, result: Order.result });
    const outer = async (payload, { db, send }) => {
      await idOf(db);
      // Both connections are now held by handlers that have yet to send.
      if (++arrived === 2) crowded.open();
      await crowded;
      return send(Sell(payload));
    };
    const inner = handle(Sell, async ({ count }, { db, append, query }) => {
      expect(await query(TransactionId({}))).toBe(await idOf(db));
      append(Sold({ count }));
      return count;
    });
    const service = await startTestService(
      { commands: [handle(Order, outer), handle(Reorder, outer), inner], queries: [transactionId] },
      { env: { DATABASE_POOL_SIZE: '2' } },
    );
    const counts = [...Array(20).keys()];
    const sending = counts.map((count) =>
      service.commands.send((count % 2 ? Order : Reorder)({ count })),
    );
    expect(await Promise.all(sending)).toEqual(counts);
    expect(await eventsOf(service)).toHaveLength(20);
  });
});
