import { FrameworkError } from '#messaging';
import { expect, test } from 'vitest';
import { Replies } from '../../../libs/scheduling/replies.ts';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { caughtUp, delivered, gate, Note, notes, noting, orders } from './fixtures/orders.ts';
import { OutOfStock, Overdue, Paid, Placed, publish, seenBy, sees } from './fixtures/orders.ts';

const quickly = { maxTries: 3, backoff: { firstMs: 1, maxMs: 1 } };
const sending = (...texts: string[]) =>
  orders().startedBy(Placed, 'orderId', ({ orderId }, { send }) => {
    for (const text of texts) send(Note({ text: orderId + text }));
    return { seen: [] };
  });

/** A service whose one saga notes each result, and whose command is held in its handler. */
async function startHolding() {
  const held = gate();
  const saga = sending('1').onResult(Note, sees('result'));
  const commands = [noting((text) => text === 'a1' && held.pass())];
  const service = await startTestService({ sagas: [saga], commands });
  await publish(service, Placed({ orderId: 'a' }));
  await held.reached();
  return { service, held };
}

test('a command that another release leaves is not claimed again by a node that is still sending it', async () => {
  const { service, held } = await startHolding();
  await runSql(
    service.databaseUrl,
    `update test.scheduled_messages
     set claimable_at = '9999-12-31', left_by = 'another', offered_at = now()`,
  );
  // The claim that takes this saga's command would have taken the other too.
  await publish(service, Placed({ orderId: 'b' }));
  await until(async () => (await notes(service)).includes('b1'));
  const left = 'select from test.scheduled_messages where left_by is not null';
  const stillLeft = await runSql(service.databaseUrl, left);
  held.open();
  await delivered(service);
  expect(await seenBy(service)).toEqual([['result'], ['result']]);
  expect(stillLeft).toHaveLength(1);
});

test('a reply that comes twice in one batch is given to its saga once', async () => {
  const { service, held } = await startHolding();
  const [{ id, scope }] = await service.scheduler.list();
  const replies = new Replies('orders', { ...service, sagas: () => service.sagas }, async () => {});
  const command = { ...Note({ text: 'a1' }), id };
  const answer = { sagaId: scope.id, command, reply: { result: { length: 2 }, position: 0 } };
  await Promise.all([replies.deliver(answer), replies.deliver({ ...answer })]);
  const seen = await seenBy(service);
  held.open();
  expect(seen).toEqual([['result']]);
});

test('each saga’s commands arrive once and in order, from two nodes and after its end', async () => {
  const saga = sending('1', '2', '3').on(Paid, 'orderId', (_, { orderId }, { send, end }) => {
    for (const text of ['4', '5']) send(Note({ text: orderId + text }));
    end();
  });
  const feature = { sagas: [saga], commands: [noting()] };
  const service = await startTestService(feature);
  await startTestService(feature, { env: { DATABASE_URL: service.databaseUrl } });
  const ids = 'abcdefghijklmnopqrst'.split('');
  for (const orderId of ids) await publish(service, Placed({ orderId }));
  for (const orderId of ids) await publish(service, Paid({ orderId }));
  await caughtUp(service);
  await delivered(service);
  const all = await notes(service);
  for (const id of ids) {
    const own = all.filter((text) => text.startsWith(id));
    expect(own).toEqual([1, 2, 3, 4, 5].map((step) => `${id}${step}`));
  }
});

test('one command value can be sent again and again', async () => {
  const constant = Note({ text: 'same' });
  const saga = orders().startedBy(Placed, 'orderId', (_, { send }) => {
    send(constant);
    send(constant);
    return { seen: [] };
  });
  const service = await startTestService({ sagas: [saga], commands: [noting()] });
  for (const orderId of ['a', 'b']) {
    await publish(service, Placed({ orderId }));
    await caughtUp(service);
    await delivered(service);
  }
  expect(await notes(service)).toHaveLength(4);
});

test('results and refusals come back typed, and stay the same when the saga needs another try', async () => {
  const handled: string[] = [];
  const handler = noting((text) => {
    handled.push(text);
    if (text === 'a-stock') throw OutOfStock({ missing: 2 });
    if (text === 'a-gone') throw new FrameworkError('deleted', 'It is gone.');
  });
  let replies = 0;
  const failEveryOther = () => {
    if (replies++ % 2 === 0) throw new Error('Not this time.');
  };
  const saga = sending('-fine', '-stock', '-gone')
    .onResult(Note, ({ seen }, { command, result }) => {
      failEveryOther();
      return { seen: [...seen, `${command.text} is ${result.length} long`] };
    })
    .onRefusal(Note, ({ seen }, { refusal }) => {
      failEveryOther();
      if (!OutOfStock.is(refusal)) return { seen: [...seen, refusal.code] };
      return { seen: [...seen, `${refusal.details.missing} missing`] };
    });
  const features = [{ sagas: [saga], commands: [handler] }];
  const service = await startTestService({ name: 'test', features, scheduling: quickly });
  await publish(service, Placed({ orderId: 'a' }));
  await caughtUp(service);
  await delivered(service);
  expect(await seenBy(service)).toEqual([['a-fine is 6 long', '2 missing', 'deleted']]);
  expect(handled).toEqual(['a-fine', 'a-stock', 'a-gone']);
});

test('a command that outlasts its claim takes effect once, and is answered once', async () => {
  const slow = gate();
  const saga = sending('1').onResult(Note, ({ seen }) => ({ seen: [...seen, 'answered'] }));
  const feature = { sagas: [saga], commands: [noting(slow.pass)] };
  const first = await startTestService(feature);
  const second = await startTestService(feature, { env: { DATABASE_URL: first.databaseUrl } });
  await publish(first, Placed({ orderId: 'a' }));
  await slow.reached();
  await runSql(first.databaseUrl, 'update test.scheduled_messages set claimable_at = now()');
  await slow.reached(2);
  slow.open();
  await Promise.all([first.scheduler.stop(), second.scheduler.stop()]);
  expect(await notes(first)).toEqual(['a1']);
  expect(await seenBy(first)).toEqual([['answered']]);
  const forever = `select from test.command_outcomes where expires_at = 'infinity'`;
  expect(await runSql(first.databaseUrl, forever)).toEqual([]);
});

test('a failing command waits for an operator, and holds up its own saga alone', async () => {
  const broken = new Set(['a1', 'b1']);
  const tries: string[] = [];
  const handler = noting((text) => {
    tries.push(text);
    if (broken.has(text)) throw new Error('The warehouse is shut.\0');
  });
  const features = [{ sagas: [sending('1', '2')], commands: [handler] }];
  const service = await startTestService({ name: 'test', features, scheduling: quickly });
  const { admin } = service;
  for (const orderId of ['a', 'b', 'c']) await publish(service, Placed({ orderId }));
  await until(async () => {
    expect((await admin.get('/admin/scheduled?stuck=true')).body.items).toHaveLength(2);
    expect(await notes(service)).toEqual(['c1', 'c2']);
  });
  const waiting = await service.scheduler.list();
  const row = (text: string) =>
    waiting.find(({ payload }) => (payload as { text: string }).text === text)!;
  expect(row('a1')).toMatchObject({ kind: 'saga-command', state: 'stuck', tries: 3 });
  expect(row('a1').error).toContain('The warehouse is shut.');
  expect(row('a2')).toMatchObject({ state: 'waiting', scope: { kind: 'saga', type: 'orders' } });
  expect(tries.filter((text) => text === 'a1')).toHaveLength(3);
  expect((await admin.get('/metrics')).body).toMatch(/scheduled_messages\{.*state="stuck".*\} 2/);

  // A retry of the one behind does not let it jump the queue.
  await admin.post(`/admin/scheduled/${row('a2').id}/retry`);
  expect((await admin.delete(`/admin/scheduled/${row('b1').id}`)).status).toBe(204);
  await until(async () => (await notes(service)).includes('b2'));
  broken.clear();
  expect((await admin.post(`/admin/scheduled/${row('a1').id}/retry`)).status).toBe(204);
  await delivered(service);
  expect(await notes(service)).toEqual(['c1', 'c2', 'b2', 'a1', 'a2']);
  expect((await admin.post(`/admin/scheduled/${row('a1').id}/retry`)).status).toBe(404);
  expect((await admin.delete(`/admin/scheduled/${row('a1').id}`)).status).toBe(404);
  expect((await admin.delete('/admin/scheduled/nonsense')).status).toBe(400);
});

test('thousands of commands behind a stuck one are out of the way of claims', async () => {
  const texts = Array.from({ length: 3000 }, (_, index) => `-${index}`);
  const handler = noting(() => Promise.reject(new Error('Shut.')));
  const features = [{ sagas: [sending(...texts)], commands: [handler] }];
  const service = await startTestService({ name: 'test', features, scheduling: quickly });
  await publish(service, Placed({ orderId: 'a' }));
  await until(async () => (await service.scheduler.list({ stuck: true })).length === 1);
  const counts = `select count(*)::int as waiting, count(*) filter (where claimable_at <= now())::int as scanned
    from test.scheduled_messages`;
  expect(await runSql(service.databaseUrl, counts)).toEqual([{ waiting: 3000, scanned: 0 }]);
});

test.each([
  { sent: Note({ text: '' }), cause: 'Note cannot be sent: it has no handler' },
  { sent: Overdue({ text: '' }), cause: 'Overdue cannot be sent: it has no handler' },
])('the step fails if $cause', async ({ sent, cause }) => {
  const saga = orders()
    .startedBy(Placed, 'orderId', (_, { send }) => (send(sent), { seen: [] }))
    .onDeadline(Overdue, () => undefined);
  const service = await startTestService({ sagas: [saga] });
  await publish(service, Placed({ orderId: 'a' }));
  await caughtUp(service);
  const { body } = await service.admin.get('/admin/processors/orders/dead-letters');
  expect(JSON.stringify(body.items)).toContain(cause);
});
