import { defineEntity } from '#entities';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { blocked, delivered, gate, publish } from '../sagas/fixtures/orders.ts';
import { daysPass, Lend, Loan, loans, Reminded, Return } from './fixtures/loans.ts';
import { Lent, ReturnDue, Run, stored, WrittenOff } from './fixtures/loans.ts';

test('a deadline reaches the entity that scheduled it, unless cancelled or deleted', async () => {
  const service = await startTestService(loans().feature);
  const { commands, admin } = service;
  for (const loanId of ['kept', 'returned', 'lost']) await commands.send(Lend({ loanId }));
  await commands.send(Return({ loanId: 'returned' }));
  await publish(service, WrittenOff({ loanId: 'lost' }));
  expect((await admin.get('/admin/scheduled')).body.items).toMatchObject([
    { kind: 'deadline', name: 'ReturnDue', scope: { kind: 'entity', type: 'Loan', id: 'kept' } },
    { scope: { id: 'lost' }, state: 'waiting' },
  ]);
  await daysPass(service, 14);
  await delivered(service);
  expect(await stored(service, Reminded)).toMatchObject([
    { payload: { text: 'Please return kept' } },
  ]);
});

test('nodes share the deadlines, and each fires once', async () => {
  const held = gate();
  const nodes: string[] = [];
  const nodeNamed = (name: string) =>
    loans({
      onDue: Loan.onDeadline(ReturnDue, async ({ title }, _, { append }) => {
        nodes.push(name);
        await held.pass();
        append(Reminded({ text: title }));
      }),
    }).feature;
  // With so small a pool, each node takes one at a time.
  const small = { DATABASE_POOL_SIZE: '2' };
  const first = await startTestService(nodeNamed('first'), { env: small });
  const env = { ...small, DATABASE_URL: first.databaseUrl };
  await startTestService(nodeNamed('second'), { env });
  const ids = Array.from({ length: 30 }, (_, index) => `loan-${index}`);
  await Promise.all(ids.map((loanId) => first.commands.send(Lend({ loanId }))));
  await daysPass(first, 14);
  await held.reached(2);
  expect(nodes.toSorted()).toEqual(['first', 'second']);
  await first.commands.send(Lend({ loanId: 'meanwhile' }));
  await first.commands.send(Return({ loanId: 'meanwhile' }));
  held.open();
  await delivered(first);
  const texts = (await stored(first, Reminded)).map(
    ({ payload }) => (payload as { text: string }).text,
  );
  expect(texts.sort()).toEqual(ids.sort());
});

test('cancelling by name also catches the successor of a deadline that is firing', async () => {
  const held = gate();
  const onDue = Loan.onDeadline(ReturnDue, async (_, payload, { schedule }) => {
    await held.pass();
    schedule(ReturnDue(payload), { afterMs: 3_600_000 });
  });
  const service = await startTestService(loans({ onDue }).feature);
  await service.commands.send(Lend({ loanId: 'a' }));
  await daysPass(service, 14);
  await held.reached();
  const returning = service.commands.send(Return({ loanId: 'a' }));
  await blocked(service);
  held.open();
  await returning;
  expect(await service.scheduler.list()).toEqual([]);
});

test('an entity cannot schedule the deadline of another kind', async () => {
  const Shelf = defineEntity('Shelf', { tag: 'loan', state: z.object({}) }).createdBy(
    Lent,
    () => ({}),
  );
  const { feature, script } = loans();
  const service = await startTestService(feature);
  await publish(service, Lent({ loanId: 'a' }));
  script.run = async ({ load, schedule }) => {
    await load(Shelf, 'a');
    schedule(ReturnDue({ text: '' }), { afterMs: 0 });
  };
  await expect(service.commands.send(Run({}))).rejects.toThrow('it has no handler in Shelf');
});
