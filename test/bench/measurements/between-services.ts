import { setTimeout as pause } from 'node:timers/promises';
import { Consumer } from '@platformatic/kafka';
import { startKafka, type Kafka } from '../../stack/support/kafka.ts';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import {
  asShipped,
  myelin,
  openAccounts,
  peakMegabytesOf,
  post,
  rewards,
  withNodes,
} from '../contestants.ts';
import { median } from '../load.ts';
import { myelinHistory } from '../seed.ts';
import type { Stage } from '../stage.ts';
import { untilProjected } from './catch-up.ts';
import type { Figures } from './deposits.ts';

const ACCOUNTS = 1000;
/** Each deposit of the history is one point. */
const CENTS = 100;

/** From a deposit's answer until a read of the other service has its point. */
export function pointsDelay(stage: Stage): Promise<Figures> {
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [asShipped], ({ url }) =>
      withNodes(stage, databaseUrl, [rewards({ BANK_FEED_URL: url })], async (consumer) => {
        await openAccounts(asShipped, url, 1);
        const points = async () => (await clientOf(consumer.url).get('/points/a0')).body.points;
        const delays: number[] = [];
        while (delays.length < 120) {
          await post(url, '/accounts/a0/deposits', { amount: CENTS });
          const answeredAt = performance.now();
          while ((await points()) <= delays.length) {
            if (performance.now() > answeredAt + 30_000) throw new Error('The point has not come.');
            await pause(2);
          }
          delays.push(performance.now() - answeredAt);
          await pause(40);
        }
        return { medianMs: median(delays.slice(20)) };
      }),
    ),
  );
}

/** A new rewards service catches up on the bank's history, over its feed. */
export async function feedCatchUp(stage: Stage, events: number): Promise<Figures> {
  const measure = (databaseUrl: string) =>
    withNodes(stage, databaseUrl, [myelin()], async (bank) => ({
      ...(await catchUpOn(stage, databaseUrl, { BANK_FEED_URL: bank.url }, depositsIn(events))),
      producerMb: await peakMegabytesOf(bank),
    }));
  return stage.withDatabase(measure, await myelinHistory(stage, events, ACCOUNTS, CENTS));
}

/** The bank publishes its history. Then the bare client reads it, and then a new rewards service. */
export async function kafkaCatchUp(stage: Stage, events: number): Promise<Figures> {
  const template = await myelinHistory(stage, events, ACCOUNTS, CENTS);
  const kafka = await startKafka();
  const env = { KAFKA_BROKERS: kafka.address };
  const deposits = depositsIn(events);
  const measure = async (databaseUrl: string) => {
    const publisher = myelin({ ...env, PROCESSORS: 'kafka-publisher' });
    const published = await withNodes(stage, databaseUrl, [publisher], async (bank) => {
      const text = `select position::int from bank.segments where processor = 'kafka-publisher'`;
      const position = async () =>
        (await runSql<{ position: number }>(databaseUrl, text))[0].position;
      const [start, from] = [performance.now(), await position()];
      await until(async () => (await position()) >= events, { timeoutMs: 600_000 });
      const publishedPerSecond = ((events - from) * 1000) / (performance.now() - start);
      return { publishedPerSecond, producerMb: await peakMegabytesOf(bank) };
    });
    const barePerSecond = await bareClientRate(kafka, deposits);
    return { ...(await catchUpOn(stage, databaseUrl, env, deposits)), ...published, barePerSecond };
  };
  return stage.withDatabase(measure, template).finally(() => kafka.stop());
}

function depositsIn(events: number): number {
  return events - Math.ceil(events / 200_000) * ACCOUNTS;
}

function catchUpOn(
  stage: Stage,
  databaseUrl: string,
  env: Record<string, string>,
  deposits: number,
) {
  const contestant = rewards(env);
  return withNodes(stage, databaseUrl, [contestant], async (node) => {
    const { seconds, missing, headStart } = await untilProjected(
      contestant,
      databaseUrl,
      async () => deposits,
    );
    if (missing > 0) throw new Error(`Rewards stopped ${missing} points short.`);
    return { perSecond: (deposits - headStart) / seconds, megabytes: await peakMegabytesOf(node) };
  });
}

/** The client's own stream, from its first message. It parses each, and stores nothing. */
async function bareClientRate({ address }: Kafka, messages: number): Promise<number> {
  const options = { clientId: 'bare', groupId: 'bare', bootstrapBrokers: [address], retries: 20 };
  const consumer = new Consumer({ ...options, maxWaitTime: 100 });
  const stream = await consumer.consume({
    topics: ['bank.events'],
    mode: 'earliest',
    autocommit: false,
  });
  let [count, start] = [0, 0];
  for await (const { value } of stream) {
    start ||= performance.now();
    if (JSON.parse(value.toString()).id && ++count === messages) break;
  }
  const seconds = (performance.now() - start) / 1000;
  await consumer.close(true);
  return count / seconds;
}
