import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { runSql } from '../support/postgres.ts';
import { post, type Contestant } from './contestants.ts';
import { PEERS } from './stage.ts';

/** Deposits of one cent, spread at random over the accounts a0, a1, … */
export interface Load {
  readonly urls: readonly string[];
  readonly accounts: number;
  readonly connections: number;
}

/** What came of a load. */
export interface Tally {
  readonly successes: number;
  readonly failures: number;
  /** Sent, but cut off by the end of the load. Each may or may not have been stored. */
  readonly unanswered: number;
  readonly seconds: number;
  readonly medianMs: number;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

export function p99Of(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * 0.99)];
}

/** Starts `send` so many times a second, however long each takes, and gives what each gave. */
export async function atRate<T>(
  perSecond: number,
  seconds: number,
  send: (index: number) => Promise<T>,
): Promise<T[]> {
  const start = performance.now();
  const sent: Promise<T>[] = [];
  while (sent.length < perSecond * seconds) {
    await pause(Math.max(0, start + (sent.length * 1000) / perSecond - performance.now()));
    const sending = send(sent.length);
    sending.catch(() => undefined);
    sent.push(sending);
  }
  return Promise.all(sent);
}

export async function runLoad(
  { urls, accounts, connections }: Load,
  duration: number,
): Promise<Tally> {
  const autocannon = createRequire(join(PEERS, 'package.json'))('autocannon');
  const deposit = () => ({
    method: 'POST',
    path: `/accounts/a${Math.floor(Math.random() * accounts)}/deposits`,
    headers: { 'content-type': 'application/json' },
    body: '{"amount":1}',
  });
  // Each connection goes round its own list, so that they do not meet at one account in step.
  const length = Math.min(accounts, Math.ceil((accounts * 8) / connections));
  const setupClient = (client) => client.setRequests(Array.from({ length }, deposit));
  const times: number[] = [];
  let failures = 0;
  const run = autocannon({
    url: urls.length > 1 ? urls : urls[0],
    connections,
    duration,
    setupClient,
  });
  const start = performance.now();
  let end = start;
  run.on('response', (_client, status, _bytes, ms) => {
    if (status === 200) times.push(ms);
    else failures++;
    end = performance.now();
  });
  run.on('reqError', () => failures++);
  await run;
  const seconds = Math.max(duration, (end - start) / 1000);
  return {
    successes: times.length,
    failures,
    unanswered: connections,
    seconds,
    medianMs: median(times),
  };
}

/** The sum of all stored deposits. */
export async function storedTotal(contestant: Contestant, databaseUrl: string): Promise<number> {
  const total = `select coalesce(sum(balance), 0)::float8 as total from (${contestant.balances}) b`;
  return (await runSql<{ total: number }>(databaseUrl, total))[0].total;
}

// Requests that the end of a load cut off may still be at work, or waiting to try again.
async function settledTotal(contestant: Contestant, databaseUrl: string): Promise<number> {
  for (let last = -1; ; await pause(contestant.retriesLater ? 1000 : 100)) {
    const total = await storedTotal(contestant, databaseUrl);
    if (total === last) return total;
    last = total;
  }
}

/** Throws unless what is stored is what was acknowledged, and the server's balances agree with it. */
export async function checkBalances(
  contestant: Contestant,
  { databaseUrl, url, before = 0 }: { databaseUrl: string; url: string; before?: number },
  tallies: readonly Tally[],
): Promise<void> {
  const sum = (field: keyof Tally) => tallies.reduce((total, tally) => total + tally[field], 0);
  const stored = (await settledTotal(contestant, databaseUrl)) - before;
  if (
    stored < sum('successes') ||
    stored > sum('successes') + sum('unanswered') + sum('failures')
  ) {
    throw new Error(`${sum('successes')} deposits were acknowledged, but ${stored} are stored.`);
  }
  if (!contestant.answersWithBalance) return;
  const { balance } = await post(url, '/accounts/a0/deposits', { amount: 1 });
  const ofFirst = `select balance::int from (${contestant.balances}) b where account = 'a0'`;
  const [expected] = await runSql<{ balance: number }>(databaseUrl, ofFirst);
  if (balance !== expected.balance) throw new Error(`a0 has ${expected.balance}, not ${balance}.`);
}
