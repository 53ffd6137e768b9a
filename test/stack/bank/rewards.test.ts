import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { BankNode } from '../../bank/chaos/node.ts';
import { builtEntry } from '../../support/built.ts';
import { temporaryFolder } from '../../support/folders.ts';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { ADMIN_TOKEN, startProcess } from '../../support/process.ts';
import { freshDatabase } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { startJaeger } from '../support/jaeger.ts';
import { startKafka } from '../support/kafka.ts';

const [DEPOSITS, ACCOUNTS, CLIENTS] = [10_000, 50, 32];
const PATIENCE = { timeoutMs: 120_000 };

let kafka, bankEntry, rewardsEntry;

beforeAll(async () => {
  [bankEntry, rewardsEntry] = [await builtEntry(), await builtEntry('rewards')];
  kafka = await startKafka();
});
afterAll(() => kafka?.stop());

async function openAccounts(api, count) {
  for (let at = 0; at < count; at++) {
    const customerId = `c${at}`;
    await api.post('/customers', { customerId, username: customerId });
    await api.post('/accounts', { accountId: `a${at}`, customerId, kind: 'checking' });
  }
}

async function restart(...nodes) {
  await Promise.all(nodes.map((node) => node.kill().then(() => node.start())));
}

async function restartBroker() {
  const [broker] = kafka.brokers;
  broker.process.signal('SIGKILL');
  await broker.process.exited;
  await broker.restart();
}

describe.each(['the feed', 'Kafka'])('over %s', (transport) => {
  const viaKafka = (prefix) =>
    transport === 'Kafka' ? { KAFKA_BROKERS: kafka.address, KAFKA_TOPIC_PREFIX: prefix } : {};

  it('10,000 deposits give exactly their points, while every process is killed', async () => {
    const shared = {
      CLAIM_TIMEOUT_MS: '1000',
      TRACE_BUFFER_BYTES: '0',
      LOG_LEVEL: 'warn',
      ...viaKafka('kills.'),
    };
    const bank = await BankNode.of(bankEntry, { ...shared, DATABASE_URL: await freshDatabase() });
    const env = {
      ...shared,
      DATABASE_URL: await freshDatabase(),
      BANK_FEED_URL: `${bank.url}/feed`,
    };
    const rewards = [await BankNode.of(rewardsEntry, env), await BankNode.of(rewardsEntry, env)];
    for (const node of [bank, ...rewards]) onTestFinished(() => node.kill());
    await Promise.all([bank, ...rewards].map((node) => node.start()));
    const api = clientOf(bank.url);
    await openAccounts(api, ACCOUNTS);

    const received = async () =>
      (await runSql(env.DATABASE_URL, 'select count(*)::int as n from rewards.events'))[0].n;
    const faults = [
      () => restart(rewards[0]),
      () => restart(bank),
      () => restart(rewards[1]),
      () => (transport === 'Kafka' ? restartBroker() : restart(bank)),
      () => restart(...rewards),
    ];
    // Each stretch of deposits meets one fault, once the first of them have reached the consumer.
    const expected = Array.from({ length: ACCOUNTS }, () => 0);
    let sent = 0;
    for (const fault of faults) {
      const [from, to] = [sent, sent + DEPOSITS / faults.length];
      const client = async () => {
        while (sent < to) {
          const [number, amount] = [++sent, 1 + ((sent * 7919) % 1000)];
          const deposit = () =>
            api.post(
              `/accounts/a${number % ACCOUNTS}/deposits`,
              { amount },
              { 'idempotency-key': `d${number}` },
            );
          await until(async () =>
            expect((await deposit()).body).toEqual({ balance: expect.any(Number) }),
          );
          expected[number % ACCOUNTS] += Math.floor(amount / 100);
        }
      };
      const faulting = until(async () => (await received()) > from, PATIENCE).then(fault);
      await Promise.all([faulting, ...Array.from({ length: CLIENTS }, client)]);
      await until(async () => (await received()) >= to, PATIENCE);
    }

    const reader = clientOf(rewards[0].url);
    const points = () =>
      Promise.all(expected.map(async (_, at) => (await reader.get(`/points/a${at}`)).body.points));
    const admin = (node) => clientOf(node.adminUrl, { authorization: `Bearer ${ADMIN_TOKEN}` });
    const unsettled = async (node) =>
      (await admin(node).get('/admin/processors')).body.items.filter(
        (one) => one.lag + one.deadLetters > 0 || one.state !== 'running',
      );
    for (const node of [bank, ...rewards])
      await until(async () => expect(await unsettled(node)).toEqual([]), PATIENCE);
    expect(await points()).toEqual(expected);
    expect(await received()).toBe(DEPOSITS);
    expect([bank, ...rewards].flatMap(({ crashes }) => crashes)).toEqual([]);
  });

  it('Jaeger shows one trace from the deposit to its points', async () => {
    const jaeger = await startJaeger(await temporaryFolder());
    onTestFinished(() => jaeger.stop());
    const start = async (entry, env = {}) => {
      const tracing = {
        OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.otlpUrl,
        OTEL_BSP_SCHEDULE_DELAY: '100',
      };
      const node = await startProcess(entry, {
        env: { ...tracing, ...viaKafka('trace.'), DATABASE_URL: await freshDatabase(), ...env },
      });
      onTestFinished(async () => void (await node.stop()));
      return node.url;
    };
    const url = await start(bankEntry);
    await start(rewardsEntry, { BANK_FEED_URL: `${url}/feed` });
    await openAccounts(clientOf(url), 1);
    const { headers } = await clientOf(url).post('/accounts/a0/deposits', { amount: 250 });

    await until(async () => {
      const spans = await jaeger.trace(headers['trace-id']);
      const lineOf = (span) =>
        span
          ? [...lineOf(spans.find((one) => one.spanID === span.references[0]?.spanID)), span]
          : [];
      const line = lineOf(
        spans.find((one) => one.operationName === 'EventProcessor.handle bank.MoneyDeposited'),
      );
      expect(line.map((span) => `${span.service}: ${span.operationName}`)).toEqual([
        'bank: POST /accounts/:accountId/deposits',
        'bank: CommandBus.dispatch Deposit',
        'bank: CommandBus.handle Deposit',
        ...(transport === 'Kafka' ? ['bank: Kafka.publish MoneyDeposited'] : []),
        'rewards: Inbox.receive bank.MoneyDeposited',
        'rewards: EventProcessor.handle bank.MoneyDeposited',
      ]);
      expect(
        Object.fromEntries(line.at(-2).tags.map(({ key, value }) => [key, value])),
      ).toMatchObject({
        'span.kind': 'consumer',
        'messaging.system': transport === 'Kafka' ? 'kafka' : 'http',
        'messaging.operation.type': 'process',
        'cloudevents.event_type': 'bank.MoneyDeposited.v1',
      });
    });
  });
});
