import { defineEvent } from '#messaging';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { startTestService, type TestService } from '../../support/service.ts';
import { caughtUp, delivered, Note, notes, noting, orders, Paid } from './fixtures/orders.ts';
import { Placed, publish, seenBy, sees, Shipped } from './fixtures/orders.ts';

const retry = ({ admin }: TestService) =>
  admin.post('/admin/processors/orders/dead-letters/retry', {});

test.each([false, true])(
  'a parked start gets its later events on retry, by any association (sequential: %s)',
  async (sequential) => {
    let broken = true;
    const saga = orders({ sequential })
      .startedBy(Placed, 'orderId', ({ orderId }, { associate, send }) => {
        associate('parcelId', `parcel-${orderId}`);
        send(Note({ text: orderId }));
        if (broken && orderId === 'bad') throw new Error('Not today.');
        return { seen: [orderId] };
      })
      .on(Paid, 'orderId', sees('paid'))
      .on(Shipped, 'parcelId', sees('shipped'));
    const service = await startTestService({ sagas: [saga], commands: [noting()] });
    for (const orderId of ['bad', 'good']) {
      const parcelId = `parcel-${orderId}`;
      await publish(service, Placed({ orderId }), Shipped({ parcelId }), Paid({ orderId }));
    }
    await caughtUp(service);
    await delivered(service);
    expect(await seenBy(service)).toEqual(sequential ? [] : [['good', 'shipped', 'paid']]);
    expect(await notes(service)).toEqual(sequential ? [] : ['good']);

    broken = false;
    await retry(service);
    await delivered(service);
    expect((await seenBy(service)).sort()).toEqual([
      ['bad', 'shipped', 'paid'],
      ['good', 'shipped', 'paid'],
    ]);
    expect((await notes(service)).sort()).toEqual(['bad', 'good']);
  },
);

test('an event that fails in one saga is retried in that one alone', async () => {
  let broken = true;
  const saga = orders()
    .startedBy(Placed, 'orderId', ({ orderId }, { associate }) => {
      associate('parcelId', 'shared');
      return { seen: [orderId] };
    })
    .on(Shipped, 'parcelId', (state) => {
      if (broken && state.seen[0] === 'bad') throw new Error('Not today.');
      return sees('shipped')(state);
    });
  const service = await startTestService({ sagas: [saga] });
  await publish(service, Placed({ orderId: 'bad' }), Placed({ orderId: 'good' }));
  await publish(service, Shipped({ parcelId: 'shared' }));
  await caughtUp(service);
  expect((await seenBy(service)).sort()).toEqual([['bad'], ['good', 'shipped']]);
  broken = false;
  await retry(service);
  expect((await seenBy(service)).sort()).toEqual([
    ['bad', 'shipped'],
    ['good', 'shipped'],
  ]);
});

test('an event that could not be read reaches each of its sagas once it can be', async () => {
  let readable = true;
  const Weighed = defineEvent('Weighed', {
    schema: z.object({ parcelId: z.string() }).refine(() => readable),
  });
  const saga = orders()
    .startedBy(Placed, 'orderId', (_, { associate }) => {
      associate('parcelId', 'shared');
      return { seen: [] };
    })
    .on(Weighed, 'parcelId', sees('weighed'));
  const service = await startTestService({ sagas: [saga] });
  const control = service.processors.control('orders');
  await control.pause();
  await publish(service, Placed({ orderId: 'a' }), Placed({ orderId: 'b' }));
  await publish(service, Weighed({ parcelId: 'shared' }));
  readable = false;
  await control.resume();
  await caughtUp(service);
  expect(await seenBy(service)).toEqual([[], []]);

  readable = true;
  await retry(service);
  expect(await seenBy(service)).toEqual([['weighed'], ['weighed']]);
});
