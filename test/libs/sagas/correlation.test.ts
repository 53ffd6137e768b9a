import { expect, test } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { Note, Noted, notes, noting, orders, Overdue, Placed, publish } from './fixtures/orders.ts';

test('metadata passes through commands, replies, deadlines and scheduled messages', async () => {
  const saga = orders()
    .startedBy(Placed, 'orderId', (_, { send }) => {
      send(Note({ text: 'sent' }));
      return { seen: [] };
    })
    .onResult(Note, (_, __, { schedule }) => void schedule(Overdue({ text: '' }), { afterMs: 0 }))
    .onDeadline(Overdue, (_, __, { schedule }) => {
      schedule(Note({ text: 'scheduled command' }), { afterMs: 0 });
      schedule(Noted({ text: 'scheduled event' }), { afterMs: 0 });
    });
  const service = await startTestService({ sagas: [saga], commands: [noting()], events: [Noted] });
  const chain = {
    correlationId: 'the-chain',
    traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`,
    tenant: 'north',
  };
  const placed = Placed({ orderId: 'a' }, chain);
  await publish(service, placed);
  await until(async () => (await notes(service)).length === 3);

  const [running] = await service.sagas.list();
  expect(running?.correlationId).toBe('the-chain');
  const rows = await runSql<{ text: string; metadata: object }>(
    service.databaseUrl,
    `select payload->>'text' as text, metadata from test.events where type = 'Noted'`,
  );
  const always = { ...chain, triggerId: placed.id, saga: 'orders', sagaId: running?.id };
  expect(Object.fromEntries(rows.map(({ text, metadata }) => [text, metadata]))).toMatchObject({
    sent: { ...always, sagaStep: 'Placed', causedBy: 'Note' },
    'scheduled command': { ...always, sagaStep: 'Overdue', causedBy: 'Note' },
    'scheduled event': { ...always, sagaStep: 'Overdue', causedBy: 'Overdue' },
  });
});
