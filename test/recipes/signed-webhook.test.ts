import { createHmac, timingSafeEqual } from 'node:crypto';
import { handle } from '#commands';
import type { HttpPlugin } from '#http';
import { defineCommand, defineEvent, FrameworkError } from '#messaging';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startIssuer } from '../support/issuer.ts';
import { startTestService } from '../support/service.ts';

const schema = z.object({ parcelId: z.string() });
const ParcelDelivered = defineEvent('ParcelDelivered', { schema });
const ConfirmDelivery = defineCommand('ConfirmDelivery', { schema });
const confirmDelivery = handle(ConfirmDelivery, (parcel, { append }) =>
  append(ParcelDelivered(parcel)),
);

function carrierWebhook(secret: string): HttpPlugin {
  return (app, { contextOf }) => {
    const config = { public: true, rawBody: true };
    app.post<{ Body: Buffer }>('/webhooks/carrier', { config }, async (request, reply) => {
      const expected = createHmac('sha256', secret).update(request.body).digest();
      const given = Buffer.from(String(request.headers['x-signature']), 'hex');
      if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
        throw new FrameworkError('unauthenticated', 'The signature does not match.');
      }
      const { id, parcel } = JSON.parse(request.body.toString()) as Record<string, unknown>;
      const command = ConfirmDelivery.parse({ parcelId: parcel });
      await contextOf(request).send(command, { idempotencyKey: `carrier ${String(id)}` });
      return reply.code(204).send();
    });
  };
}

it('takes a signed body once, byte for byte, with no token', async () => {
  const { url, store } = await startTestService(
    { commands: [confirmDelivery], http: carrierWebhook('hush') },
    { env: (await startIssuer()).env },
  );
  const signed = '{ "id": "d1",\r\n  "parcel": "p1", "weight": 1.50 }';
  const signature = createHmac('sha256', 'hush').update(signed).digest('hex');
  const statuses = [];
  for (const body of [signed.replace('1.50', '1.5'), undefined, signed, signed]) {
    const headers = { 'content-type': 'application/json', 'x-signature': signature };
    statuses.push(
      (await fetch(`${url}/webhooks/carrier`, { method: 'POST', body, headers })).status,
    );
  }
  expect(statuses).toEqual([401, 401, 204, 204]);
  expect(await store.index.head()).toBe(1);
});
