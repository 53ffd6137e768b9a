import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { definePublicEvent } from '#integration';
import { Producer, stringSerializers } from '@platformatic/kafka';
import { CloudEvent, Kafka as Binding } from 'cloudevents';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import {
  cloudEvent,
  order,
  OrderPlaced,
  PublicOrder,
  startShop,
  startWarehouse,
  StockCounted,
  untilCounted,
} from '../libs/integration/fixtures/shop.ts';
import { until } from '../support/until.ts';
import { SASL, startKafka } from './support/kafka.ts';

let kafka, env, topic;

beforeAll(async () => void (kafka = await startKafka(2)));
afterAll(() => kafka?.stop());
beforeEach(() => {
  env = { KAFKA_BROKERS: kafka.address, KAFKA_TOPIC_PREFIX: `${randomUUID()}.` };
  topic = `${env.KAFKA_TOPIC_PREFIX}shop.events`;
});

const many = (length, make) => Array.from({ length }, (_, at) => make(at + 1));
const startReader = (inbox = {}, more = {}) =>
  startWarehouse({ topic: 'shop.events', ...inbox }, { env: { ...env, ...more } });
const publisherOf = (shop) => shop.processors.control('kafka-publisher');
const errorOf = async (control) => (await control.status()).segments[0].error ?? '';
const untilLevel = (control) =>
  until(
    async () =>
      expect(await control.status()).toMatchObject({ state: 'running', lag: 0, replaying: false }),
    { timeoutMs: 90_000 },
  );
/** Makes the topic with one partition, on these brokers. */
const createTopic = (brokers, configs = []) =>
  kafka.admin((admin) =>
    admin.createTopics({
      topics: [topic],
      partitions: -1,
      replicas: -1,
      assignments: [{ partition: 0, brokers }],
      configs,
    }),
  );

async function newProducer(options = {}) {
  await createTopic([0]);
  const bootstrapBrokers = kafka.address.split(',');
  const producer = new Producer({
    clientId: 'test',
    bootstrapBrokers,
    retries: 20,
    retryDelay: 250,
    ...options,
  });
  onTestFinished(() => producer.close());
  await until(() => producer.metadata({ topics: [topic] }));
  return producer;
}

describe('what is published', () => {
  it('is read by Kafka’s console consumer and the CloudEvents SDK, as the feed has it', async () => {
    const shop = await startShop({ env });
    await shop.store.append([
      StockCounted({}),
      ...many(20, (total) => order(total, `o${total % 5}`)),
    ]);
    await untilLevel(publisherOf(shop));

    const printing = ['print.headers=true', 'print.key=true', 'headers.separator=|'].flatMap(
      (one) => ['--formatter-property', one],
    );
    const args = ['--topic', topic, '--from-beginning', '--timeout-ms', '8000', ...printing];
    const output = await kafka.tool('org.apache.kafka.tools.consumer.ConsoleConsumer', args);
    // A send that failed in part, while the topic was being made, has been repeated.
    const records = [...new Set(output.split('\n'))]
      .filter((line) => line.startsWith('content-type'))
      .map((line) => line.split('\t'));
    const events = records.map(([headers, key, value]) => {
      const named = Object.fromEntries(headers.split('|').map((header) => header.split(':')));
      const event = Binding.toEvent({ headers: named, key, value, body: value });
      expect([event.validate(), event.subject, event.traceparent]).toEqual([
        true,
        key,
        named.traceparent,
      ]);
      return { ...JSON.parse(value), id: event.id, data: event.data };
    });
    const bySubject = (all) => all.toSorted((a, b) => a.subject.localeCompare(b.subject));
    expect(bySubject(events)).toEqual(bySubject((await shop.api.get('/feed')).body));
  });

  it('is published again by a reset only if that asks for it, and then has the same ids', async () => {
    await createTopic([0]);
    const [shop, warehouse] = [await startShop({ env }), await startReader()];
    await shop.store.append([order(1), order(2)]);
    await untilCounted(warehouse, { stored: 2 });
    await untilLevel(publisherOf(shop));

    expect((await shop.admin.post('/admin/processors/kafka-publisher/reset')).status).toBe(200);
    await shop.store.append([order(3)]);
    await untilCounted(warehouse, { stored: 3 });
    await untilLevel(publisherOf(shop));
    await shop.admin.post('/admin/processors/kafka-publisher/reset', {
      context: { republish: true },
    });
    await untilCounted(warehouse, { stored: 3, repeat: 3 });
  });

  it('is the same events as over the feed, so a consumer can change its transport', async () => {
    const shop = await startShop({ env });
    const inbox = { feed: { url: shop.url } };
    const overFeed = await startReader(inbox, { KAFKA_BROKERS: '' });
    await shop.store.append([order(1), order(2)]);
    await untilCounted(overFeed, { stored: 2 });
    await overFeed.stop();
    await shop.store.append([order(3)]);
    await untilCounted(await startReader(inbox, { DATABASE_URL: overFeed.databaseUrl }), {
      stored: 1,
      repeat: 2,
    });
  });

  it('includes what only a later release makes public, from the moment that it serves', async () => {
    const Copy = definePublicEvent('shop.Copy', {
      schema: z.object({}),
      subject: () => 'all',
    }).from(OrderPlaced, () => ({}));
    await createTopic([0]);
    const old = await startShop({ env });
    const later = { ...env, DATABASE_URL: old.databaseUrl };
    const next = await startShop({ env: later }, { publicEvents: [PublicOrder, Copy] });
    for (const total of [1, 2, 3]) await next.store.append([order(total)]);
    await untilCounted(await startReader(), { stored: 3, unknown: 3 });
  });

  it('may be large, and stops at an event that the broker will never take', async () => {
    const Echo = definePublicEvent('shop.OrderPlaced', {
      schema: z.object({ text: z.string() }),
      subject: () => 'all',
    }).from(OrderPlaced, ({ total }) => ({ text: 'x'.repeat(total) }));
    const shop = await startShop({ env }, { publicEvents: [Echo] });
    await shop.store.append([...many(20, () => order(250_000)), order(2_000_000), order(1)]);
    await until(async () => expect(await errorOf(publisherOf(shop))).toMatch(/larger than/));
    await until(async () => expect((await publisherOf(shop).status()).lag).toBe(2));
  });
});

describe('what others publish', () => {
  it('is read in both modes, also compressed, from the SDK and Kafka’s console producer', async () => {
    const [warehouse, made] = [
      await startReader(),
      (id) =>
        new CloudEvent(cloudEvent(id, { orderId: 'o1', total: id, note: 'x'.repeat(40_000) })),
    ];
    const lineOf = ({ headers, value }) => {
      const named = Object.entries(headers).filter(([, text]) => text !== undefined);
      return `${named.map((header) => header.join('~')).join('!')}\to1\t${typeof value === 'string' ? value : JSON.stringify(value)}`;
    };
    const parsing = [
      'parse.headers=true',
      'parse.key=true',
      'headers.separator=!',
      'headers.key.separator=~',
    ].flatMap((one) => ['--reader-property', one]);
    await until(async () => expect(await warehouse.error()).toContain('Unknown topic'));
    await createTopic([0]);
    for (const [at, codec] of ['none', 'gzip', 'snappy', 'lz4'].entries()) {
      const lines = [Binding.binary(made(at * 2 + 1)), Binding.structured(made(at * 2 + 2))].map(
        lineOf,
      );
      const args = ['--topic', topic, ...parsing, '--compression-codec', codec];
      await kafka.tool('org.apache.kafka.tools.ConsoleProducer', args, lines);
    }
    await until(() => expect(warehouse.totals()).toEqual(many(8, Number)));
  });

  it('is parked if it cannot be read, and stops nothing', async () => {
    const producer = await newProducer();
    const good = (id) => Buffer.from(JSON.stringify(cloudEvent(id, { orderId: 'o1', total: id })));
    const binary = (type, contentType) =>
      new Map(
        Object.entries({
          ce_specversion: '1.0',
          ce_id: type,
          ce_source: '/x',
          ce_type: type,
          'content-type': contentType,
        }).map((header) => header.map((text) => Buffer.from(text))),
      );
    const bad = [
      [{ value: Buffer.from('{"broken') }, 'not JSON'],
      [{ value: Buffer.from([0xff, 0, 0xfe]) }, 'not JSON in UTF-8'],
      [{ value: null }, 'It is empty'],
      [{ value: Buffer.from('{"orderId":"o1"}') }, 'specversion'],
      [{ value: Buffer.from('['.repeat(200_000) + ']'.repeat(200_000)) }, 'nested too deeply'],
      [
        {
          value: Buffer.from('<a/>'),
          key: Buffer.from('o2'),
          headers: binary('shop.OrderPlaced', 'text/xml'),
        },
        'content-type is not JSON',
      ],
    ];
    const unknown = { value: Buffer.from([1]), headers: binary('shop.Photo', 'image/png') };
    const messages = [
      ...bad.flatMap(([message], at) => [message, { value: good(at + 1) }]),
      unknown,
    ];
    await producer.send({
      messages: messages.map((one) => ({ topic, key: Buffer.from('o1'), ...one })),
    });

    const warehouse = await startReader();
    await untilCounted(warehouse, { stored: bad.length, unknown: 1 });
    const letters = (await warehouse.letters()).map(({ first }) => first);
    expect(letters.map(({ cause }) => cause)).toEqual(
      bad.map(([, cause]) => expect.stringContaining(cause)),
    );
    expect(letters[1].event).toMatchObject({
      payload: { base64: '/wD+' },
      metadata: { partition: '0', offset: '2' },
    });
  });

  it('counts only if its transaction has committed', async () => {
    const producer = await newProducer({
      idempotent: true,
      transactionalId: topic,
      serializers: stringSerializers,
    });
    for (const [at, ending] of ['abort', 'commit', 'abort', 'commit', 'abort'].entries()) {
      // Two requests of this size take more than one fetch, so a transaction ends in a later one.
      const value = JSON.stringify(
        cloudEvent(at, { orderId: 'o1', total: at }, { padding: 'x'.repeat(700_000) }),
      );
      const transaction = await producer.beginTransaction();
      await transaction.send({ messages: [{ topic, value }] });
      await transaction.send({ messages: [{ topic, value }] });
      await transaction[ending]();
    }
    const warehouse = await startReader();
    await untilCounted(warehouse, { stored: 2, repeat: 2 });
    await untilLevel(warehouse.control);
    await until(() => expect(warehouse.totals()).toEqual([1, 3]));
  });
});

describe('a topic', () => {
  it('shows its lag, and stops the inbox if unread events are gone or it is another', async () => {
    const producer = await newProducer({ serializers: stringSerializers });
    const send = (id) =>
      producer.send({
        messages: [
          {
            topic,
            value: JSON.stringify(cloudEvent(id, { orderId: 'o1', total: id })),
            timestamp: BigInt(Date.now() - 90_000),
          },
        ],
      });
    const warehouse = await startReader();
    await send(1);
    await untilCounted(warehouse, { stored: 1 });
    await warehouse.control.pause();
    for (const id of [2, 3]) await send(id);
    const { lag, lagSeconds } = await warehouse.control.status();
    expect([lag, lagSeconds >= 90]).toEqual([2, true]);

    await kafka.admin((admin) =>
      admin.deleteRecords({
        topics: [{ name: topic, partitions: [{ partition: 0, offset: 2n }] }],
      }),
    );
    await warehouse.control.resume();
    await until(async () => expect(await warehouse.error()).toContain('never read may be gone'));
    await warehouse.control.reset();
    await until(() => expect(warehouse.totals()).toEqual([1, 3]));

    await kafka.admin((admin) => admin.deleteTopics({ topics: [topic] }));
    await until(() => createTopic([0]));
    await until(async () => expect(await warehouse.error()).toContain('deleted and made again'));
  });
});

describe('an address that is no sound broker', () => {
  async function serveWith(onConnection) {
    const server = createServer((socket) => onConnection(socket.on('error', () => undefined)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return `127.0.0.1:${server.address().port}`;
  }

  it('and says nothing does not keep a service from the others', async () => {
    const silent = await serveWith(() => undefined);
    const shop = await startShop({ env: { ...env, KAFKA_BROKERS: `${silent},${kafka.address}` } });
    await shop.store.append([order(1)]);
    await untilLevel(publisherOf(shop));
  });

  it('and resets the connection in the SASL handshake does not end the process', async () => {
    let resets = 0;
    const KAFKA_BROKERS = await serveWith((socket) =>
      socket.on('data', () => (resets++, socket.resetAndDestroy())),
    );
    const sasl = {
      KAFKA_SASL_MECHANISM: 'plain',
      KAFKA_SASL_USERNAME: 'a',
      KAFKA_SASL_PASSWORD: 'b',
    };
    const warehouse = await startReader({}, { KAFKA_BROKERS, ...sasl });
    await until(async () => resets > 3 && (await warehouse.error()).includes('Kafka has failed'));
  });
});

describe('TLS and SASL', () => {
  const saslWith = (mechanism, password = SASL.password) => ({
    KAFKA_BROKERS: kafka.secure.sasl,
    KAFKA_TLS_CA_FILE: kafka.secure.certificate,
    KAFKA_SASL_MECHANISM: mechanism,
    KAFKA_SASL_USERNAME: SASL.username,
    KAFKA_SASL_PASSWORD: password,
  });

  it('carry events, with a password or a client’s certificate', async () => {
    // Only the first broker has these listeners.
    await createTopic([0]);
    const { mutual, certificate, key } = kafka.secure;
    const withCertificate = {
      KAFKA_BROKERS: mutual,
      KAFKA_TLS_CA_FILE: certificate,
      KAFKA_TLS_CERT_FILE: certificate,
      KAFKA_TLS_KEY_FILE: key,
    };
    const shop = await startShop({ env: { ...env, ...saslWith('SCRAM-SHA-512') } });
    await shop.store.append([order(1)]);
    for (const settings of [saslWith('plain'), withCertificate])
      await untilCounted(await startReader({}, settings), { stored: 1 });
  });

  it('say why they fail, without the password', async () => {
    const refused = await startReader({}, saslWith('plain', 'WRONG'));
    await until(async () => expect(await refused.error()).toMatch(/authentication failed/i));
    const untrusting = await startReader(
      {},
      { ...saslWith('plain'), KAFKA_TLS_CA_FILE: '', KAFKA_TLS: 'true' },
    );
    await until(async () => expect(await untrusting.error()).toMatch(/self.signed/));
    for (const path of ['/admin/describe', '/admin/processors']) {
      expect(JSON.stringify((await refused.admin.get(path)).body)).not.toContain('WRONG');
    }
  });
});

it('waits for every replica, and a silent broker gives lag and an error, but skips nothing', async () => {
  await createTopic([0, 1], [{ name: 'min.insync.replicas', value: '2' }]);
  const [shop, warehouse] = [await startShop({ env }), await startReader()];
  await shop.store.append([order(1)]);
  await untilCounted(warehouse, { stored: 1 });
  await untilLevel(publisherOf(shop));
  const [leader, follower] = kafka.brokers.map(({ process }) => process);

  let total = 1;
  for (const silent of [follower, leader]) {
    silent.signal('SIGSTOP');
    onTestFinished(() => silent.signal('SIGCONT'));
    await shop.store.append([order(++total), order(++total)]);
    await until(async () =>
      expect(await errorOf(publisherOf(shop))).toContain('Kafka has failed to take events'),
    );
    expect(await publisherOf(shop).status()).toMatchObject({ state: 'error', lag: 2 });
    silent.signal('SIGCONT');
    await untilLevel(publisherOf(shop));
  }
  await until(() => expect(warehouse.totals()).toEqual(many(total, Number)));
});
