import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import { defineHandlers, sequencing, withDeadLetters } from '#processors';
import { defineSaga } from '#sagas';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { cluster, keysOf, note } from './fixtures/cluster.ts';

// In version 1 the key has another name, so no sequence can be found for an event that cannot be upcast.

const Order = z.object({ orderId: z.string() });
const ids = keysOf(12, 'order-');

function eventsOf(tagged) {
  const tags = ({ ref, orderId = ref }) => (tagged ? { order: orderId } : {});
  const StepV1 = defineEvent('Step', { schema: z.object({ ref: z.string() }), tags });
  const Step = defineEvent('Step', { version: 2, schema: Order, tags });
  const upcasters = (isMended) => [
    defineUpcaster({
      from: StepV1,
      to: Step,
      upcast: ({ ref }) => (isMended ? { orderId: ref } : JSON.parse('{')),
    }),
  ];
  const [Placed, Paid] = ['Placed', 'Paid'].map((name) =>
    defineEvent(name, { schema: Order, tags }),
  );
  return { StepV1, Step, Placed, Paid, upcasters };
}

const Shipped = defineEvent('Shipped', { schema: z.object({ parcelId: z.string() }) });
const blank = () => defineSaga('orders', { state: z.object({ seen: z.array(z.string()) }) });
const sees =
  (word) =>
  ({ seen }) => ({ seen: [...seen, word] });
const seenBy = async ({ sagas }) =>
  (await sagas.list()).map(({ state }) => state.seen.join(' ')).sort();
const retry = ({ processors }, choice?) => processors.control('orders').deadLetters.retry(choice);

/** Stores events under a release whose upcaster throws, and then starts one with that mended. */
async function mend(feature, upcasters, events) {
  const db = await cluster();
  const broken = await db.start({ ...feature, upcasters: upcasters(false) });
  await broken.append(events);
  await broken.caughtUp('orders');
  const mended = await db.start({ ...feature, upcasters: upcasters(true) });
  await broken.stop();
  return { db, mended };
}

test.each([true, false])(
  'a saga whose start could not be read gets its later events in order (tags: %s)',
  async (tagged) => {
    const { StepV1, Step, Paid, upcasters } = eventsOf(tagged);
    const saga = blank()
      .startedBy(
        Step,
        'orderId',
        ({ orderId }, { associate }) => (associate('parcelId', orderId), { seen: [orderId] }),
      )
      .on(Paid, 'orderId', sees('paid'))
      .on(Shipped, 'parcelId', sees('shipped'));
    const history = (orderId, start) => [
      start,
      Paid({ orderId }),
      Shipped({ parcelId: orderId }),
      Paid({ orderId }),
    ];
    const events = [
      ...ids.flatMap((ref) => history(ref, StepV1({ ref }))),
      ...history('sound', Step({ orderId: 'sound' })),
    ];
    const { mended } = await mend({ sagas: [saga] }, upcasters, events);
    expect(await seenBy(mended)).toEqual(['sound paid shipped paid']);

    expect(await retry(mended)).toMatchObject({ failed: 0, evicted: 0 });
    await mended.append(
      ids.map((orderId) => Paid({ orderId })),
      Step({ orderId: ids[0] }),
    );
    await mended.caughtUp('orders');
    expect(await seenBy(mended)).toEqual(
      [...ids.map((id) => `${id} paid shipped paid paid`), 'sound paid shipped paid'].sort(),
    );
    expect((await mended.status('orders')).deadLetters).toBe(0);
  },
);

test('a running saga gets an event that could not be read before the ones that follow it', async () => {
  const { StepV1, Step, Placed, Paid, upcasters } = eventsOf(true);
  const saga = blank()
    .startedBy(Placed, 'orderId', () => ({ seen: [] }))
    .on(Step, 'orderId', sees('step'))
    .on(Paid, 'orderId', sees('paid'));
  const events = ids.flatMap((orderId) => [
    Placed({ orderId }),
    StepV1({ ref: orderId }),
    Paid({ orderId }),
  ]);
  const { mended } = await mend({ sagas: [saga] }, upcasters, events);
  await retry(mended);
  expect(await seenBy(mended)).toEqual(ids.map(() => 'step paid'));
});

test('handlers that are sequenced by a field get it in order too, whichever sequence is retried', async () => {
  const { StepV1, Step, Paid, upcasters } = eventsOf(true);
  const handlers = defineHandlers('orders', { sequencing: sequencing.byKey('orderId') }).on(
    [Step, Paid],
    ({ orderId }, { db, event }) => note(db, `${orderId} ${event.name}`),
  );
  const events = [
    ...ids.flatMap((orderId) => [StepV1({ ref: orderId }), Paid({ orderId })]),
    Paid({ orderId: 'sound' }),
  ];
  const { db, mended } = await mend({ processors: [withDeadLetters(handlers)] }, upcasters, events);
  expect(await retry(mended, { sequence: ids[0] })).toEqual({ handled: 0, evicted: 0, failed: 1 });
  expect(await db.journal()).toEqual(['sound Paid']);

  for (const id of ids) await retry(mended, { sequence: `order:${id}` });
  expect(await db.journal()).toEqual([
    'sound Paid',
    ...ids.flatMap((id) => [`${id} Step`, `${id} Paid`]),
  ]);
});
