import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineEntity } from '#entities';
import { defineCommand, defineEvent, defineQuery } from '#messaging';
import { answer } from '#queries';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../support/service.ts';

const PriceSetV1 = z.object({ productId: z.string(), cents: z.int() });

const Price = z.object({ cents: z.int(), currency: z.string() });

const PriceSet = defineEvent('PriceSet', {
  version: 2,
  schema: z.object({ productId: z.string(), price: Price }),
  tags: ({ productId }) => ({ product: productId }),
});

const priceSetV1 = defineUpcaster({
  from: { name: 'PriceSet', version: 1, schema: PriceSetV1 },
  to: PriceSet,
  upcast: ({ productId, cents }) => ({ productId, price: { cents, currency: 'EUR' } }),
});

const Product = defineEntity('Product', { tag: 'product', state: Price }).createdBy(
  PriceSet,
  ({ price }) => price,
);
const GetPrice = defineQuery('GetPrice', { schema: z.string(), result: Price });
const getPrice = answer(GetPrice, (productId, { load }) => load(Product, productId));

const catalogue = { queries: [getPrice], events: [PriceSet], upcasters: [priceSetV1] };

it('reads what the release before has stored', async () => {
  const Old = defineEvent('PriceSet', {
    schema: PriceSetV1,
    tags: ({ productId }) => ({ product: productId }),
  });
  const SetPrice = defineCommand('SetPrice', { schema: PriceSetV1 });
  const before = await startTestService({
    commands: [handle(SetPrice, (set, { append }) => append(Old(set)))],
  });
  await before.commands.send(SetPrice({ productId: 'tea', cents: 250 }));
  await before.stop();
  const { queries } = await startTestService(catalogue, {
    env: { DATABASE_URL: before.databaseUrl },
  });
  expect(await queries.query(GetPrice('tea'))).toEqual({ cents: 250, currency: 'EUR' });
});
