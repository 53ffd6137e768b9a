import { randomInt } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { pause } from '#messaging/internal';
import { BankClient } from './bank-client.ts';
import { enrol, visits, type Customer, type Visit } from './visits.ts';
import { UNLUCKY } from './webhook.ts';

const CUSTOMERS = 16;
/** A bank that falls behind is not buried. */
const MOST_AT_ONCE = 500;

/** Where to send how much. */
export interface DemoOptions {
  readonly urls: readonly string[];
  readonly seconds: number;
  /** Visits a second, on average. Traffic swells and ebbs around it each minute. */
  readonly rate: number;
  readonly signal: AbortSignal;
}

/** Sends traffic until the time is up or the signal comes, and gives the count of each answer. */
export async function runDemo(options: DemoOptions): Promise<ReadonlyMap<string, number>> {
  const bank = new BankClient(options.urls);
  const customers: Customer[] = [];
  while (customers.length < CUSTOMERS) {
    const customer = await enrol(bank, customers.length < 2 ? UNLUCKY : undefined);
    if (!customer) {
      const answers = [...bank.answers.keys()].join(', ');
      throw new Error(`No account could be opened at ${options.urls.join(', ')} (${answers}).`);
    }
    customers.push(customer);
  }

  const ending = new AbortController();
  const { signal } = ending;
  setMaxListeners(MOST_AT_ONCE, signal);
  const running = new Set<Promise<unknown>>();
  const start = performance.now();
  let deck: Visit[] = [];
  for (let second = 0; second < options.seconds && !options.signal.aborted;) {
    // Dealt rather than drawn, so that even a short run has every kind.
    if (deck.length === 0) deck = visits.flatMap(([share, visit]) => Array(share).fill(visit));
    const [visit] = deck.splice(randomInt(deck.length), 1);
    const index = randomInt(CUSTOMERS);
    const other = customers[(index + randomInt(1, CUSTOMERS)) % CUSTOMERS]!;
    if (running.size < MOST_AT_ONCE) {
      const visiting = visit!(bank, { customer: customers[index]!, other, signal });
      running.add(visiting);
      void visiting.finally(() => running.delete(visiting));
    }
    const swell = 1 + 0.5 * Math.sin((2 * Math.PI * second) / 60);
    second += 1 / (options.rate * swell);
    await pause(Math.max(0, start + second * 1000 - performance.now()), options.signal);
  }
  ending.abort();
  await Promise.all(running);
  return bank.answers;
}
