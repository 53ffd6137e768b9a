import { execFile } from 'node:child_process';
import { randomInt, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { promisify } from 'node:util';
import { runSql } from '../support/postgres.ts';
import { post, type Contestant } from './contestants.ts';
import type { Callers } from './callers.ts';

/** What a load sends. `{n}` stands for a number, and `{m}` in the body for the next. */
export interface Request {
  readonly method: 'GET' | 'POST';
  readonly path: string;
  readonly body?: string;
  /** A second request follows each: a POST to the answer's `Location`, with this after it. */
  readonly followedBy?: string;
}

export const DEPOSIT: Request = {
  method: 'POST',
  path: '/accounts/a{n}/deposits',
  body: '{"amount":1}',
};

/** Requests spread at random over the accounts a0, a1, … */
export interface Load {
  readonly urls: readonly string[];
  readonly accounts: number;
  readonly connections: number;
  /** A deposit of one cent, unless given. */
  readonly request?: Request;
  /** The numbers go up from this one, and are not random. */
  readonly first?: number;
  /** Each request has its account's token, and each command a new idempotency key. */
  readonly callers?: Callers;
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
  send: (index: number, dueAt: number) => Promise<T>,
): Promise<T[]> {
  const start = performance.now();
  const sent: Promise<T>[] = [];
  while (sent.length < perSecond * seconds) {
    const dueAt = start + (sent.length * 1000) / perSecond;
    while (performance.now() < dueAt) await pause(Math.max(0, dueAt - performance.now()));
    const sending = send(sent.length, dueAt);
    sending.catch(() => undefined);
    sent.push(sending);
  }
  return Promise.all(sent);
}

/** Sends a load as fast as it is answered, with one wrk for each URL. */
export async function runLoad(load: Load, seconds: number): Promise<Tally> {
  const { urls, connections } = load;
  const tallies = await Promise.all(
    urls.map((url) => runWrk(url, { ...load, connections: connections / urls.length }, seconds)),
  );
  const all = (field: keyof Tally) => tallies.map((tally) => tally[field]);
  return {
    successes: all('successes').reduce((a, b) => a + b),
    failures: all('failures').reduce((a, b) => a + b),
    unanswered: connections,
    seconds: Math.max(...all('seconds')),
    medianMs: median(all('medianMs')),
  };
}

async function runWrk(url: string, load: Load, seconds: number): Promise<Tally> {
  const { accounts, connections, request = DEPOSIT, first, callers } = load;
  const env = {
    PATH: process.env.PATH,
    METHOD: request.method,
    TARGET: request.path,
    BODY: request.body,
    THEN: request.followedBy,
    COUNT: String(accounts),
    FIRST: first?.toString(),
    SEED: String(randomInt(2 ** 31)),
    TOKENS: callers?.file,
    KEY_PREFIX: callers && request.method === 'POST' ? randomUUID() : undefined,
  };
  const script = join(import.meta.dirname, 'load.lua');
  const args = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout=60s', '-s', script, url];
  const { stdout } = await promisify(execFile)('wrk', args, { env });
  return JSON.parse(stdout.slice(stdout.lastIndexOf('{')));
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
  {
    databaseUrl,
    url,
    before = 0,
    callers,
  }: { databaseUrl: string; url: string; before?: number; callers?: Callers },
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
  const { balance } = await post(
    url,
    '/accounts/a0/deposits',
    { amount: 1 },
    callers?.headersOf(0),
  );
  const ofFirst = `select balance::int from (${contestant.balances}) b where account = 'a0'`;
  const [expected] = await runSql<{ balance: number }>(databaseUrl, ofFirst);
  if (balance !== expected.balance) throw new Error(`a0 has ${expected.balance}, not ${balance}.`);
}
