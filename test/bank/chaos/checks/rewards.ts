import type { LogEntry, RewardsEvidence } from '../evidence.ts';
import { EVENT_OF, groupBy } from './log-index.ts';

const CENTS_PER_POINT = 100;

/** Rewards must have stored each account's deposits once and in order, and given their points. */
export function checkRewards(log: readonly LogEntry[], rewards: RewardsEvidence): string[] {
  const deposits = log.filter(({ type }) => type === EVENT_OF.deposit).map((one) => one.payload);
  const made = groupBy(deposits, ({ accountId }) => accountId);
  const received = groupBy(rewards.deposits, ({ accountId }) => accountId);
  const given = new Map(rewards.points.map(({ accountId, points }) => [accountId, points]));
  return [...new Set([...made.keys(), ...received.keys(), ...given.keys()])].flatMap((account) => {
    const amounts = (made.get(account) ?? []).map(({ amount }) => amount);
    const stored = (received.get(account) ?? []).map(({ amount }) => amount);
    if (stored.join() !== amounts.join()) {
      return `${account}: rewards has ${stored.length} deposits of ${amounts.length}, or other ones`;
    }
    const due = amounts.reduce((sum, amount) => sum + Math.floor(amount / CENTS_PER_POINT), 0);
    const points = given.get(account) ?? 0;
    return points === due ? [] : `${account} has ${points} points, not ${due}`;
  });
}
