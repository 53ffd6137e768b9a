import { setTimeout as pause } from 'node:timers/promises';
import type { Read } from '../history.ts';
import type { Random } from '../random.ts';
import type { Traffic } from '../traffic.ts';

/** Longer than the 5 s for which a node waits for its read model. */
const ANSWER_TIMEOUT_MS = 6000;

/** What a reader or a subscriber works with. */
export interface Watching {
  readonly urls: readonly string[];
  readonly traffic: Traffic;
  readonly random: Random;
  readonly signal: AbortSignal;
}

/** The last deposit or withdrawal that was acknowledged: the write that a read most easily misses. */
export function latestWrite({ exchanges }: Traffic): { accountId: string; position: number } {
  const { accountId, position } = exchanges.findLast((one) => one.accountId && one.status < 300)!;
  return { accountId: accountId!, position };
}

/** Reads summaries from random nodes, with `Min-Event-Position` if it `waits`, until `signal` aborts. */
export async function runReader(watching: Watching, reads: Read[], waits: boolean): Promise<void> {
  const { urls, traffic, random, signal } = watching;
  while (!signal.aborted) {
    await pause(random.between(0, 100));
    const { accountId, position } = latestWrite(traffic);
    const minPosition = waits ? position : undefined;
    const start = performance.now();
    const answer = await get(`${random.pick(urls)}/accounts/${accountId}`, minPosition).catch(
      () => undefined,
    );
    if (!answer || answer.status === 503) continue;
    const { status, version = 0, balance = 0 } = answer;
    if (status === 200 || status === 404) {
      reads.push({ accountId, minPosition, version, balance, start, end: performance.now() });
    } else traffic.surprises.push(`A read of ${accountId} was answered ${status}`);
  }
}

async function get(url: string, minPosition: number | undefined) {
  const response = await fetch(url, {
    headers: minPosition ? { 'min-event-position': String(minPosition) } : {},
    signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS),
  });
  const { version, balance } = (await response.json()) as Partial<Read>;
  return { status: response.status, version, balance };
}
