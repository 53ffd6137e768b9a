import { sagaFixture } from '#testing';
import { expect, test } from 'vitest';
import { Cancelled, Note, orders, OutOfStock, Overdue, Paid } from '../sagas/fixtures/orders.ts';
import { Placed, sees, Shipped } from '../sagas/fixtures/orders.ts';

const saga = orders()
  .startedBy(Placed, 'orderId', ({ orderId }, { send, schedule, associate }) => {
    send(Note({ text: orderId }));
    schedule(Overdue({ text: 'late' }), { afterMs: 200 });
    schedule(Overdue({ text: 'early' }), { afterMs: 100 });
    associate('parcelId', 'shared');
    return { seen: [] };
  })
  .onDeadline(Overdue, (state, { text }, { schedule }) => {
    if (text === 'early') schedule(Note({ text: 'reminder' }), { afterMs: 50 });
    return sees(text)(state);
  })
  .onResult(Note, (state, { result }) => sees(`length ${result.length}`)(state))
  .onRefusal(Note, (state, { refusal }) => sees(refusal.code)(state))
  .on(Shipped, 'parcelId', sees('shipped'))
  .on(Paid, 'orderId', (_, __, { send, cancelAll }) => {
    send(Note({ text: 'paid' }));
    cancelAll(Overdue);
    throw new Error('The step failed.');
  })
  .on(Cancelled, 'orderId', (_, __, { end }) => end());

async function started(...ids: string[]) {
  const fixture = sagaFixture(saga);
  await fixture.given(...ids.map((orderId) => Placed({ orderId })));
  return fixture;
}

test('the clock fires what is due, in order, counting from when it was scheduled', async () => {
  const fixture = await started('a');
  await fixture.whenTimePasses(99);
  fixture.expectScheduled([Overdue({ text: 'early' }), 1], [Overdue({ text: 'late' }), 101]);
  await fixture.whenTimePasses(50);
  fixture.expectScheduled([Note({ text: 'reminder' }), 1], [Overdue({ text: 'late' }), 51]);
  await fixture.whenTimePasses(1000);
  fixture.expectSent(Note({ text: 'reminder' }));
  fixture.expectRunning({ seen: ['early', 'late'] });
});

test('events and answers reach the sagas that they are for', async () => {
  const fixture = await started('a', 'b', 'a');
  await fixture.whenSucceeds(Note, { length: 1 });
  await fixture.whenRefused(Note, OutOfStock({ missing: 1 }));
  await fixture.when(Shipped({ parcelId: 'shared' }));
  fixture.expectRunning({ seen: ['length 1', 'shipped'] }, { seen: ['out-of-stock', 'shipped'] });
  await expect(fixture.whenSucceeds(Note, { length: 1 })).rejects.toThrow('no answer to Note');
});

test('an ended saga’s deadlines are gone', async () => {
  const fixture = await started('a');
  await fixture.when(Cancelled({ orderId: 'a' }));
  fixture.expectRunning();
  fixture.expectScheduled();
});

test('a step that fails changes nothing', async () => {
  const fixture = await started('a');
  await expect(fixture.when(Paid({ orderId: 'a' }))).rejects.toThrow('The step failed');
  fixture.expectSent();
  fixture.expectScheduled([Overdue({ text: 'early' }), 100], [Overdue({ text: 'late' }), 200]);
});

test('each expectation fails when it is wrong', async () => {
  const fixture = sagaFixture(saga);
  await fixture.when(Placed({ orderId: 'a' }));
  expect(() => fixture.expectSent(Note({ text: 'b' }))).toThrow('sent');
  expect(() => fixture.expectScheduled([Overdue({ text: 'early' }), 100])).toThrow('scheduled');
  expect(() => fixture.expectRunning()).toThrow('running');
});

test('it refuses what a running service would refuse', async () => {
  const start = (due: { afterMs: number }, state: unknown = { seen: [] }) =>
    orders().startedBy(Placed, 'orderId', (_, { schedule }) => {
      schedule(Overdue({ text: '' }), due);
      return state as { seen: string[] };
    });
  const placing = (one: typeof saga) => sagaFixture(one).when(Placed({ orderId: 'a' }));
  const handled = (one: typeof saga) => one.onDeadline(Overdue, () => undefined);
  await expect(placing(start({ afterMs: 1 }))).rejects.toThrow('it has no handler');
  await expect(placing(handled(start({ afterMs: NaN })))).rejects.toThrow('no valid time');
  await expect(placing(handled(start({ afterMs: 1 }, { seen: 1 })))).rejects.toThrow('seen');
});
