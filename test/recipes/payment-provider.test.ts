import { defineEntity } from '#entities';
import { defineClient, defineCommand, defineEvent } from '#messaging';
import { defineHandlers, withDeadLetters } from '#processors';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';

const order = z.object({ orderId: z.string(), cents: z.int() });
const outcome = z.object({ orderId: z.string(), paid: z.boolean() });
const tags = ({ orderId }) => ({ order: orderId });
const OrderPlaced = defineEvent('OrderPlaced', { schema: order, tags });
const PaymentSettled = defineEvent('PaymentSettled', { schema: outcome, tags });
const PlaceOrder = defineCommand('PlaceOrder', { schema: order });
const SettlePayment = defineCommand('SettlePayment', { schema: outcome });

const Order = defineEntity('Order', { tag: 'order', state: z.object({}) }).createdBy(
  OrderPlaced,
  () => ({}),
);
const commands = [
  Order.create(PlaceOrder, (placed, { append }) => append(OrderPlaced(placed))),
  Order.handle(SettlePayment, (_, settled, { append }) => append(PaymentSettled(settled))),
];

function chargingAt(url: string) {
  return defineHandlers('charging', { replay: 'skip' }).on(
    OrderPlaced,
    async ({ orderId, cents }, { fetch, event, send }) => {
      const response = await fetch(`${url}/charges`, {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'idempotency-key': event.id },
        body: JSON.stringify({ cents }),
      });
      await response.body?.cancel();
      const isDeclined = response.status === 402;
      if (!response.ok && !isDeclined) throw new Error(`The provider answered ${response.status}.`);
      await send(SettlePayment({ orderId, paid: response.ok }));
    },
  );
}

function settlements({ store }) {
  const payloads = async () => {
    const { records } = await store.read({ criteria: [{ types: ['PaymentSettled'], tags: [] }] });
    return records.length > 0 && records.map(({ content }) => JSON.parse(content));
  };
  return until(payloads);
}

it('asks again under the same key after a failure, and records the answer once', async () => {
  const charging = chargingAt('https://pay.example');
  const payments = { commands, processors: [withDeadLetters(charging, { tries: 3 })] };
  const keys = [];
  const fetch = async (_, { headers }) => {
    keys.push(headers.get('idempotency-key'));
    return new Response(null, { status: keys.length === 1 ? 503 : 402 });
  };
  const service = await startTestService(payments, { fetch });
  await service.commands.send(PlaceOrder({ orderId: 'o1', cents: 500 }));
  expect(await settlements(service)).toEqual([{ orderId: 'o1', paid: false }]);
  expect(keys).toEqual([expect.any(String), keys[0]]);
});

interface PaymentSdk {
  charge(cents: number, options: { key: string; signal: AbortSignal }): Promise<boolean>;
  close(): void;
}

function connect(): PaymentSdk {
  throw new Error('A test has reached the real provider.');
}

const Payments = defineClient<PaymentSdk>('payments');

const charging = defineHandlers('charging', { replay: 'skip' }).on(
  OrderPlaced,
  async ({ orderId, cents }, { client, event, signal, send }) => {
    const paid = await client(Payments).charge(cents, { key: event.id, signal });
    await send(SettlePayment({ orderId, paid }));
  },
);

const payments = {
  commands,
  processors: [
    withDeadLetters(charging, { tries: 3, autoRetry: { firstMs: 60_000, maxMs: 3_600_000 } }),
  ],
  clients: [Payments.provide({ open: connect, close: (sdk) => sdk.close() })],
};

it('charges through a stand-in for the provider’s SDK', async () => {
  const generous = Payments.standIn({ charge: async () => true, close() {} });
  const service = await startTestService(payments, { clients: [generous] });
  await service.commands.send(PlaceOrder({ orderId: 'o1', cents: 500 }));
  expect(await settlements(service)).toEqual([{ orderId: 'o1', paid: true }]);
});
