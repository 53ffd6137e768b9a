import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { peakMegabytesOf, withNodes, type Contestant } from '../contestants.ts';
import type { Stage } from '../stage.ts';

const STALLED_MS = 5000;

/**
 * How long a summary takes to hold all the money. If it stops short, this is the time of its last
 * progress, and how many cents it lacks. `headStart` is what it held at first.
 */
export async function untilProjected(
  { summaries }: Contestant,
  databaseUrl: string,
  expected: () => Promise<number>,
): Promise<{ seconds: number; missing: number; headStart: number }> {
  const start = performance.now();
  const client = new pg.Client(databaseUrl);
  await client.connect();
  try {
    // Adding up the log takes a while, so the summary is watched meanwhile.
    let total = Infinity;
    const counting = expected().then((sum) => (total = sum));
    let [reached, reachedAt] = [-1, start];
    let headStart: number | undefined;
    while (reached < total && performance.now() - reachedAt < STALLED_MS) {
      const { rows } = await client.query(
        `select coalesce(sum(balance), 0)::float8 as n from ${summaries}`,
      );
      headStart ??= rows[0].n;
      if (rows[0].n > reached) [reached, reachedAt] = [rows[0].n, performance.now()];
      if (reached < total) await pause(50);
    }
    await counting;
    return {
      seconds: (reachedAt - start) / 1000,
      missing: Math.max(0, total - reached),
      headStart,
    };
  } finally {
    await client.end();
  }
}

/** How many seconds pass until every processor of the bank is at the head of the log. */
export async function untilCaughtUp(databaseUrl: string): Promise<number> {
  const start = performance.now();
  const client = new pg.Client(databaseUrl);
  await client.connect();
  try {
    const level = `select min(position) >= (select max(position) from bank.events) as done from bank.segments`;
    while (!(await client.query(level)).rows[0].done) {
      if (performance.now() - start > 120_000)
        throw new Error('The processors have not caught up.');
      await pause(20);
    }
    return (performance.now() - start) / 1000;
  } finally {
    await client.end();
  }
}

/** Starts a node on a long history, and times its summary from when the node is ready. */
export function catchUp(
  stage: Stage,
  contestant: Contestant,
  { template, events, accounts }: { template: string; events: number; accounts: number },
): Promise<Record<string, number>> {
  const measure = (url: string) =>
    withNodes(stage, url, [contestant], async (node) => {
      const { seconds, missing, headStart } = await untilProjected(
        contestant,
        url,
        async () => events - accounts,
      );
      if (missing > 0) throw new Error(`The summary stopped ${missing} cents short.`);
      const megabytes = contestant.needsCustomers ? await peakMegabytesOf(node) : 0;
      return { perSecond: (events - headStart) / seconds, megabytes };
    });
  return stage.withDatabase(measure, template);
}
