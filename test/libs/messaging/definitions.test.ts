import {
  correlate,
  defineCommand,
  defineEvent,
  defineQuery,
  withMetadata,
} from '#messaging/internal';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';

const Line = z.object({ sku: z.string(), count: z.int().positive().default(1) });

const PlaceOrder = defineCommand('PlaceOrder', {
  schema: z.object({ orderId: z.string(), lines: z.array(Line) }),
});
const OrderPlaced = defineEvent('OrderPlaced', {
  version: 2,
  schema: z.object({ orderId: z.string(), lines: z.array(Line) }),
  tags: ({ orderId, lines }) => ({ order: orderId, sku: lines.map(({ sku }) => sku) }),
});
const PriceOrder = defineQuery('PriceOrder', { schema: PlaceOrder.schema, result: z.int() });

const order = () => ({ orderId: '1', lines: [{ sku: 'a' }, { sku: 'b' }, { sku: 'a' }] });
const thrown = (code, message) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

describe.each([
  ['command', PlaceOrder, 1, 'invalid-request'],
  ['event', OrderPlaced, 2, 'invalid-event'],
  ['query', PriceOrder, 1, 'invalid-request'],
])('a %s', (kind, Definition, version, code) => {
  it('has its definition’s name and version, a parsed payload, an id and a time', () => {
    const before = Date.now();
    const message = Definition(order(), { tenant: 'north' });
    expect(message).toMatchObject({ kind, name: Definition.name, version });
    expect(message.payload.lines[0]).toEqual({ sku: 'a', count: 1 });
    expect(message.metadata).toEqual({ tenant: 'north' });
    expect(z.uuidv7().parse(message.id)).not.toBe(Definition(order()).id);
    expect(Date.parse(message.time)).toBeGreaterThanOrEqual(before);
  });

  it('cannot be changed, not even through what it was made from', () => {
    const [input, metadata] = [order(), { tenant: 'north' }];
    const message = Definition(input, metadata);
    input.lines.pop();
    metadata.tenant = 'south';
    expect([message.payload.lines.length, message.metadata.tenant]).toEqual([3, 'north']);
    for (const part of [Definition, message, message.metadata, message.payload.lines[0]]) {
      expect(() => Object.assign(part, { version: 9 })).toThrow(TypeError);
    }
  });

  it('is refused with the path of each mistake', () => {
    expect(() => Definition({ lines: [{ sku: 'a', count: 0 }] })).toThrow(
      thrown(code, /is not valid. orderId: .*; lines.0.count: /),
    );
  });

  it('is refused when nested without end', () => {
    const circle = order();
    circle.lines.push(circle);
    expect(() => Definition(circle)).toThrow(thrown(code, /more than 32 levels/));
  });
});

describe('a definition', () => {
  it.each(['', '1st', 'Place Order', 'a/b', 'x'.repeat(129)])('cannot be named %j', (name) => {
    expect(() => defineEvent(name, { schema: Line })).toThrow(thrown('invalid-definition', /name/));
  });

  it.each([0, 1.5, 2 ** 31])('cannot have the version %d', (version) => {
    expect(() => defineEvent('Sold', { schema: Line, version })).toThrow(
      thrown('invalid-definition', /version/),
    );
  });

  it('gives an event each tag once, in order', () => {
    expect(OrderPlaced(order()).tags).toEqual(['order:1', 'sku:a', 'sku:b']);
  });

  it('freezes the dates, maps and sets in a payload', () => {
    const Keep = defineCommand('Keep', { schema: z.unknown() });
    const [date, map, set] = Keep([new Date(), new Map([[1, {}]]), new Set()]).payload;
    const changes = [
      () => date.setTime(0),
      () => map.clear(),
      () => set.add(1),
      () => (map.get(1).a = 1),
    ];
    for (const change of changes) expect(change).toThrow(TypeError);
  });
});

describe('an unknown field of a command', () => {
  const Tree = z.object({
    get below() {
      return z.array(Tree);
    },
  });
  const odd = { sku: 'a', typo: 1 };

  it.each([
    ['at the top', Line, odd],
    ['in a list', z.array(Line), [odd]],
    ['in a tuple', z.tuple([Line]), [odd]],
    ['in a record', z.record(z.string(), Line), { a: odd }],
    ['behind optional and nullable', Line.nullable().optional(), odd],
    ['in a union', z.discriminatedUnion('sku', [z.object({ sku: z.literal('a') })]), odd],
    ['before a transform', Line.transform(({ sku }) => sku), odd],
    ['behind a refinement', Line.refine(() => true), odd],
    ['in a lazy schema', z.lazy(() => Line), odd],
    ['in an intersection', Line.and(z.object({ more: z.int() })), { ...odd, more: 1 }],
    ['in a recursive schema', Tree, { below: [{ below: [], typo: 1 }] }],
  ])('is refused %s', (_, schema, input) => {
    const Do = defineCommand('Do', { schema });
    expect(() => Do(input)).toThrow(/typo: Unknown field/);
    Do(JSON.parse(JSON.stringify(input, (key, value) => (key === 'typo' ? undefined : value))));
  });

  it('is not seen in a field of which each side of an intersection knows a part', () => {
    const schema = z.object({ a: Line }).and(z.object({ a: z.object({ typo: z.int() }) }));
    expect(defineCommand('Do', { schema })({ a: odd }).payload).toMatchObject({ a: odd });
  });

  it('is kept by an object that asks for it', () => {
    expect(defineCommand('Do', { schema: z.looseObject({}) })(odd).payload).toEqual(odd);
  });
});

describe('correlation', () => {
  it('passes the chain’s first id and all metadata on, and names each cause', () => {
    const first = correlate(PlaceOrder(order(), { tenant: 'north' }));
    const event = correlate(OrderPlaced(order()), first);
    const command = correlate(PlaceOrder(order(), { tenant: 'south' }), event);
    expect(event.metadata).toEqual({
      tenant: 'north',
      correlationId: first.id,
      causationId: first.id,
      causedBy: 'PlaceOrder',
    });
    expect(correlate(OrderPlaced(order()), command).metadata).toEqual({
      tenant: 'south',
      correlationId: first.id,
      causationId: command.id,
      causedBy: 'PlaceOrder',
      triggerId: event.id,
    });
  });

  it('keeps a place in a chain that a message already has', () => {
    const placed = correlate(PlaceOrder(order()), OrderPlaced(order()));
    expect(correlate(placed, PlaceOrder(order()))).toBe(placed);
    expect(correlate(placed)).toBe(placed);
  });

  it('does not credit a saga with what others do about its events', () => {
    const event = withMetadata(OrderPlaced(order()), { saga: 'S', sagaId: '1', sagaStep: 'T' });
    expect(JSON.stringify(correlate(PlaceOrder(order()), event).metadata)).not.toContain('saga');
  });
});
