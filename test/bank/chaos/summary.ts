import type { LogIndex } from './checks/log-index.ts';
import { describeRecoveries } from './checks/recovery.ts';
import type { Evidence, RewardsEvidence } from './evidence.ts';
import type { Round } from './faults/fault.ts';
import { KIND_NAMES } from './faults/kinds.ts';
import type { Inflicted } from './faults/schedule.ts';
import type { History } from './history.ts';

/** All that is known of a round at its end. */
export interface Results {
  readonly round: Round;
  readonly inflicted: Inflicted;
  readonly history: History;
  readonly log: LogIndex;
  readonly evidence: Evidence;
  readonly received: RewardsEvidence;
}

/** Says what a round did, so that a reader can see how much each check had to go on. */
export function summarise({ round, inflicted, history, log, evidence, received }: Results): string {
  const { counts, afterFaults, afterBursts } = inflicted;
  const { exchanges, unknown, reads, subscriptions } = history;
  const kinds = KIND_NAMES.filter((kind) => counts.has(kind));
  const refused = count(exchanges, ({ status, body }) => {
    return status >= 300 && status < 500 && body.code !== 'concurrency-conflict';
  });
  const endings = ['completed', 'expired', 'failed'].map(
    (status) => `${count(evidence.transfers, (one) => one.status === status)} ${status}`,
  );
  const keyless = count(unknown, ({ hasKey }) => !hasKey);
  const stored = count(unknown, (one) => log.positionsOf(one).length > 0);
  const waiting = count(reads, ({ minPosition }) => minPosition !== undefined);
  const inReplay = count(reads, ({ start, end }) =>
    round.replays.some((one) => one.start <= end && start <= one.end),
  );
  const served = subscriptions.filter(({ seen }) => seen.length > 0);
  const updates = served.reduce((sum, { seen }) => sum + seen.length - 1, 0);
  const announced = count(served, ({ state }) => state === 'announced');
  return [
    `Faults: ${kinds.map((kind) => `${counts.get(kind)} ${kind}`).join(', ')}`,
    `Commands: ${exchanges.length}, with ${refused} refusals and ${round.traffic.retries} retries`,
    `Unknown outcomes: ${unknown.length} more, ${keyless} without a key; ${stored} were stored`,
    `Reads: ${reads.length}, ${waiting} with Min-Event-Position, ${inReplay} during a replay`,
    `Subscriptions: ${served.length}, with ${updates} updates and ${announced} announced ends`,
    `Transfers: ${endings.join(', ')}`,
    `Events: ${evidence.log.length}; webhook posts: ${round.cluster.webhook.posts.length}`,
    `Rewards: ${received.deposits.length} deposits`,
    `Recovery after each fault (${afterFaults.length}), among others: ${describeRecoveries(afterFaults)}`,
    `Recovery after each burst (${afterBursts.length}), undisturbed: ${describeRecoveries(afterBursts)}`,
  ].join('\n');
}

function count<Item>(items: readonly Item[], holds: (item: Item) => boolean): number {
  return items.filter(holds).length;
}
