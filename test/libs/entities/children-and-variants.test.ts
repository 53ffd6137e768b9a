import { defineChild, defineEntity, inspectEntities } from '#entities';
import { defineCommand, defineEvent } from '#messaging';
import { commandFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';

const schema = z.object({ orderId: z.string(), sku: z.string().optional() });
const tags = ({ orderId }) => ({ order: orderId });
const [Placed, PlacedAsGift, LineAdded, LineRaised, LineRemoved, Couponed, Uncouponed, Wrapped] =
  'Placed PlacedAsGift LineAdded LineRaised LineRemoved Couponed Uncouponed Wrapped'
    .split(' ')
    .map((name) => defineEvent(name, { schema, tags }));
const Ask = defineCommand('Ask', { schema, result: z.unknown() });

const Line = defineChild('Line', { state: z.any(), key: 'sku' })
  .createdBy([LineAdded, Placed], ({ sku }) => ({ sku, count: 1 }))
  .on(LineRaised, (line) => ({ ...line, count: line.count + 1 }))
  .deletedBy(LineRemoved);
const Coupon = defineChild('Coupon', { state: z.any() })
  .createdBy(Couponed, () => ({ off: 10 }))
  .deletedBy(Uncouponed);
const Order = defineEntity('Order', { tag: 'order', state: z.any() })
  .createdBy(Placed, () => ({ kind: 'plain', lines: [] }))
  .createdBy(PlacedAsGift, () => ({ kind: 'gift', lines: [] }))
  .on(LineRaised, (order) => ({ ...order, most: Math.max(...order.lines.map((l) => l.count)) }))
  .on(Wrapped, (order) => ({ ...order, paper: 'brown' }))
  .onVariant({ kind: 'gift' }, Wrapped, (order) => ({ ...order, paper: 'gold' }))
  .withChildren('lines', Line)
  .withChild('coupon', Coupon);

const order = { orderId: 'o' };
const [a, b] = ['a', 'b'].map((sku) => ({ ...order, sku }));
const given = commandFixture([]);

describe('children', () => {
  it('get the events that carry their key, before their parent does', async () => {
    await given(Placed(order), LineAdded(a), LineAdded(b), LineRaised(b)).expectState(Order, 'o', {
      kind: 'plain',
      lines: [
        { sku: 'a', count: 1 },
        { sku: 'b', count: 2 },
      ],
      most: 2,
    });
  });

  it('can be created with their parent, and removed', async () => {
    const past = [Placed(a), LineAdded(b), LineRemoved(b), Couponed(order)];
    const state = { kind: 'plain', lines: [{ sku: 'a', count: 1 }] };
    await given(...past).expectState(Order, 'o', { ...state, coupon: { off: 10 } });
    await given(...past, Uncouponed(order)).expectState(Order, 'o', state);
  });

  it('get a command by its key, before their parent, which gets the rest', async () => {
    const past = commandFixture([
      Order.handle(Ask, () => 'parent'),
      Order.child(Line).handle(Ask, ({ child, parent }) => `${child.sku} of ${parent.kind}`),
    ])(Placed(a));
    await past.when(Ask(a)).expect({ result: 'a of plain' });
    await past.when(Ask(b)).expect({ result: 'parent' });
  });

  it('are not-found when they are missing', async () => {
    const lines = commandFixture([Order.child(Line).handle(Ask, () => 1)]);
    await lines(Placed(a)).when(Ask(b)).expect({ refusal: 'not-found' });
    const coupons = commandFixture([Order.child(Coupon).handle(Ask, ({ child }) => child.off)]);
    await coupons(Placed(a)).when(Ask(order)).expect({ refusal: 'not-found' });
    await coupons(Placed(a), Couponed(order)).when(Ask(order)).expect({ result: 10 });
  });

  it('are created once, in a parent that exists', async () => {
    const adding = commandFixture([Order.child(Line).create(Ask, ({ kind }) => kind)]);
    await adding(Placed(a)).when(Ask(b)).expect({ result: 'plain' });
    await adding(Placed(a)).when(Ask(a)).expect({ refusal: 'already-exists' });
    await adding().when(Ask(a)).expect({ refusal: 'not-found' });
  });

  it('show their events in the model of their parent', () => {
    const [{ events }] = inspectEntities([Order.child(Line).handle(Ask, () => 1)]);
    expect(events).toEqual(expect.arrayContaining([LineRemoved, Uncouponed, Wrapped]));
  });

  it('must belong to the parent, and have a key to be in a list', () => {
    const Stray = defineChild('Stray', { state: z.any() });
    expect(() => Order.child(Stray)).toThrow('Stray is no child of Order');
    expect(() => Order.withChildren('strays', Stray)).toThrow('Stray needs a key');
  });
});

describe('variants', () => {
  const ofGift = Order.variant({ kind: 'gift' }).handle(Ask, () => 'own');

  it('have their own evolver, or else the shared one', async () => {
    const gift = { kind: 'gift', lines: [], paper: 'gold' };
    await given(PlacedAsGift(order), Wrapped(order)).expectState(Order, 'o', gift);
    const plain = { kind: 'plain', lines: [], paper: 'brown' };
    await given(Placed(order), Wrapped(order)).expectState(Order, 'o', plain);
  });

  it('have their own handler, or else the shared one', async () => {
    const both = commandFixture([Order.handle(Ask, () => 'shared'), ofGift]);
    await both(PlacedAsGift(order)).when(Ask(order)).expect({ result: 'own' });
    await both(Placed(order)).when(Ask(order)).expect({ result: 'shared' });
  });

  it('refuse a command that they lack, and say who takes it', async () => {
    const asking = commandFixture([ofGift])(Placed(order)).when(Ask(order));
    await asking.expect({ refusal: 'unsupported-command' });
    await expect(asking.expectState(Order, 'o', {})).rejects.toThrow(
      'Ask needs the type gift, which Order o is not.',
    );
  });
});
