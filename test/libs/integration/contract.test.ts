import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Parser } from '@asyncapi/parser';
import { defineInbox, definePublicEvent } from '#integration';
import { codecs } from '#messaging';
import { checkEventLock } from '#service';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { updateEventLock } from '../../../libs/service/event-lock.ts';
import { verifyService } from '../../../libs/service/verify.ts';
import { temporaryFolder } from '../../support/folders.ts';
import { startTestService } from '../../support/service.ts';
import {
  order,
  OrderPlaced,
  PublicOrder,
  ReceivedOrder,
  shop,
  startShop,
} from './fixtures/shop.ts';

const publicWith = (shape, options = {}, map = (it) => it) =>
  definePublicEvent('shop.OrderPlaced', {
    schema: z.object(shape),
    subject: () => 'all',
    ...options,
  }).from(OrderPlaced, map);

describe('the AsyncAPI document', () => {
  it('is valid, and describes what the feed serves', async () => {
    const Tree = z.object({
      get parts() {
        return z.array(Tree);
      },
    });
    const Rich = definePublicEvent('shop.Rich', {
      version: 3,
      schema: z.object({ big: codecs.bigint, tree: Tree, note: z.string().nullable() }),
      subject: () => 'all',
    }).from(OrderPlaced, () => ({ big: 2n ** 70n, tree: { parts: [{ parts: [] }] }, note: null }));
    const { api, store } = await startShop({}, { publicEvents: [PublicOrder, Rich] });
    await store.append([order(1)]);
    const { body } = await api.get('/docs/asyncapi.json');
    const errorsOf = async (document) =>
      (await new Parser().validate(JSON.stringify(document))).filter(
        ({ severity }) => severity === 0,
      );

    // The validator holds each message's examples to its schema.
    for (const event of (await api.get('/feed')).body)
      body.components.messages[event.type].examples = [{ payload: event }];
    expect(Object.values(body.components.messages).map(({ examples }) => examples.length)).toEqual([
      1, 1,
    ]);
    expect(await errorsOf(body)).toEqual([]);
    expect(body.channels.kafka.address).toBe('shop.events');
    body.operations.serveFeed.action = 'publish';
    expect(await errorsOf(body)).not.toEqual([]);
    const { payload } = body.components.messages['shop.OrderPlaced.v1'];
    const [served] = (await api.get('/feed')).body;
    expect(z.fromJSONSchema(payload).parse(served)).toEqual(served);
    expect(z.fromJSONSchema(payload).safeParse({ ...served, data: { total: 1 } }).success).toBe(
      false,
    );
  });
});

describe('the lock file', () => {
  const before = { total: z.int().max(100), kind: z.enum(['a', 'b']) };
  const serviceWith = (...publicEvents) => ({
    name: 'shop',
    features: [{ events: [OrderPlaced], publicEvents }],
  });
  async function locked(shape = before) {
    const file = join(await temporaryFolder(), 'events.lock.json');
    await updateEventLock(serviceWith(publicWith(shape)), file, { env: {}, force: false });
    return file;
  }

  it.each([
    ['a field that is gone', { kind: before.kind }, 'total'],
    ['a field that has become optional', { ...before, total: before.total.optional() }, 'total'],
    ['a new value', { ...before, kind: z.enum(['a', 'b', 'c']) }, 'kind'],
    ['another type', { ...before, total: z.string() }, 'total'],
    ['a wider range', { ...before, total: z.int() }, 'total'],
  ])('refuses %s, unless the version is raised', async (_, shape, field) => {
    const file = await locked();
    await expect(checkEventLock(serviceWith(publicWith(shape)), file)).rejects.toThrow(
      `shop.OrderPlaced v1 may now lack, or have other values in: ${field}.`,
    );
    expect(await checkEventLock(serviceWith(publicWith(shape, { version: 2 })), file)).toEqual([
      'shop.OrderPlaced v2',
    ]);
  });

  it.each([
    ['a default that is gone', { unit: z.string().default('EUR') }, {}, false],
    [
      'a default that has become optional',
      { unit: z.string().default('EUR') },
      { unit: z.string().optional() },
      false,
    ],
    [
      'a wider end of a pipe',
      { unit: z.string().pipe(z.enum(['a'])) },
      { unit: z.string().pipe(z.enum(['a', 'b'])) },
      false,
    ],
    [
      'a bound that now takes its own value',
      { n: z.int().positive() },
      { n: z.int().min(0) },
      false,
    ],
    ['a new default', { unit: z.string() }, { unit: z.string().default('EUR') }, true],
    ['a narrower bound', { n: z.int().positive() }, { n: z.int().min(100) }, true],
    [
      'one optional field in place of another',
      { a: z.int().optional() },
      { b: z.int().optional() },
      true,
    ],
  ])('goes by what is sent: %s', async (_, old, now, passes) => {
    const checking = checkEventLock(serviceWith(publicWith(now)), await locked(old));
    await (passes
      ? expect(checking).resolves.toEqual([])
      : expect(checking).rejects.toThrow('may now lack'));
  });

  it('takes a new field, and refuses the end of an event', async () => {
    const file = await locked();
    expect(JSON.parse(await readFile(file, 'utf8')).publicEvents).toMatchObject([
      { name: 'shop.OrderPlaced', version: 1 },
    ]);
    expect(
      await checkEventLock(serviceWith(publicWith({ ...before, more: z.string() })), file),
    ).toEqual([]);
    await expect(checkEventLock(serviceWith(), file)).rejects.toThrow('no longer published');
  });
});

describe('verify', () => {
  it.each([
    ['breaks its schema', PublicOrder, 'total: Too small'],
    ['has no subject', publicWith({}, { subject: () => '' }), 'Its subject'],
    ['is made by an async function', publicWith({}, {}, async () => ({})), 'must not be async'],
  ])('names a public event that %s', async (_, publicEvent, cause) => {
    const { store, databaseUrl } = await startShop();
    await store.append([order(-1)]);
    const findings = [];
    const definition = {
      name: 'shop',
      features: [{ ...shop, events: [OrderPlaced], publicEvents: [publicEvent] }],
    };
    await verifyService(
      definition,
      { DATABASE_URL: databaseUrl },
      { progress: () => undefined, finding: async (one) => void findings.push(one) },
    );
    expect(findings).toMatchObject([
      { kind: 'public events', position: 1, message: expect.stringContaining(cause) },
    ]);
  });
});

describe('a mistake', () => {
  const inbox = (name, options) =>
    defineInbox(name, { events: [ReceivedOrder], topic: 'shop.events', ...options });

  it.each([
    [
      { publicEvents: [PublicOrder, publicWith({}, { version: 2 })] },
      'Two public events are named',
    ],
    [
      { publicEvents: [definePublicEvent('shop.Idle', { schema: z.object({}), subject: String })] },
      'is made from no event',
    ],
    [{ publicEvents: [publicWith({ at: z.date() })] }, 'shop.OrderPlaced'],
    [{ publishes: [PublicOrder] }, 'no option "publishes"'],
    [{ inboxes: [inbox('a'), inbox('b')] }, 'listed twice'],
    [
      { inboxes: [inbox('a', { feed: { url: undefined } })] },
      'Set the setting for its feed’s URL, or KAFKA_BROKERS',
    ],
  ])('stops the start: %#', async (feature, message) => {
    await expect(startTestService(feature)).rejects.toThrow(message);
  });

  it.each([
    [{ topic: undefined }, 'a `feed`, a `topic`, or both'],
    [{ topic: 'a b' }, 'needs a topic'],
    [{ feed: { url: 'shop:3000' } }, 'http:// or https://'],
    [{ events: [] }, 'a list of `events`'],
    [{ since: '2030' }, 'a valid Date'],
  ])('in an inbox is refused at once: %j', (options, message) => {
    expect(() => inbox('a', options)).toThrow(message);
  });

  it.each([
    [{ KAFKA_BROKERS: 'PLAINTEXT://localhost:1' }, 'KAFKA_BROKERS: must be a list of addresses'],
    [{ KAFKA_SASL_USERNAME: 'me' }, 'KAFKA_SASL_PASSWORD: must be set with KAFKA_SASL_USERNAME'],
    [{ KAFKA_TLS_CA_FILE: 'missing.pem' }, 'KAFKA_TLS_CA_FILE: must be the path'],
  ])('in Kafka’s settings stops only a service that would use them: %j', async (given, message) => {
    const env = { KAFKA_BROKERS: '127.0.0.1:1', ...given };
    await expect(startShop({ env })).rejects.toThrow(message);
    const settings = { KAFKA_BROKERS: z.string() };
    const own = await startTestService({ name: 'own', settings, features: [] }, { env });
    expect(own.settings.KAFKA_BROKERS).toBe(env.KAFKA_BROKERS);
  });
});
