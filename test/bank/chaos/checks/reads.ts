import type { History, Interval, Read, Subscription } from '../history.ts';
import { groupBy, type LogIndex } from './log-index.ts';

/** An answer to `Min-Event-Position` must be a fold of the log up to that position or a later one. */
export function checkMinPositions(log: LogIndex, { reads, subscriptions }: History): string[] {
  const initials = subscriptions.flatMap(({ seen: [initial], minPosition, start }) =>
    initial ? { ...initial, minPosition, start } : [],
  );
  return [...reads, ...initials].flatMap((read) => {
    const { accountId, minPosition, version } = read;
    if (minPosition === undefined) return [];
    if (!log.stateOf(read)) return neverSo(read);
    const least = log.versionAt(accountId, minPosition);
    if (version >= least) return [];
    return `${accountId} was read at version ${version}, and position ${minPosition} needs ${least}`;
  });
}

/**
 * Each read must give a state that the account has had, and none older than that of a read which had
 * ended before it began. A replay empties the table, so a read that overlaps one may go back.
 */
export function checkMonotonicReads(
  log: LogIndex,
  { reads }: History,
  replays: readonly Interval[],
): string[] {
  const findings = reads.filter((read) => !log.stateOf(read)).map(neverSo);
  for (const [accountId, all] of groupBy(reads, (read) => read.accountId)) {
    const byEnd = all.toSorted((a, b) => a.end - b.end);
    let [seen, passed] = [0, 0];
    for (const { start, end, version } of all.toSorted((a, b) => a.start - b.start)) {
      for (; (byEnd[passed]?.end ?? Infinity) < start; passed++) {
        seen = Math.max(seen, byEnd[passed]!.version);
      }
      if (version >= seen || replays.some((one) => one.start <= end && start <= one.end)) continue;
      findings.push(`${accountId} was read at version ${version}, after a read of version ${seen}`);
    }
  }
  return findings;
}

/** A subscriber must get every version in order, until it is told of an end or its connection breaks. */
export function checkSubscriptions(log: LogIndex, { subscriptions }: History): string[] {
  return subscriptions.flatMap((subscription) => {
    const { accountId, seen, state } = subscription;
    const name = `a subscriber to ${accountId}`;
    const untrue = seen.find((one) => !log.stateOf(one));
    if (untrue) return neverSo(untrue);
    const gap = seen.findIndex(({ version }, at) => version !== seen[0]!.version + at);
    if (gap > 0) return `${name} got version ${seen[gap]!.version} after ${seen[gap - 1]!.version}`;
    if (state === 'unannounced') return `${name} had its stream ended with no word of why`;
    if (!isBehind(log, subscription)) return [];
    return `${name} is still connected, and has heard nothing after version ${seen.at(-1)!.version}`;
  });
}

/** Whether a subscriber has its initial result, is still connected, and lacks the log's last version. */
export function isBehind(log: LogIndex, { accountId, seen, state }: Subscription): boolean {
  const latest = log.statesOf(accountId).length - 1;
  return state === 'open' && (seen.at(-1)?.version ?? latest) < latest;
}

function neverSo({ accountId, version, balance }: Omit<Read, 'start'>): string {
  return `${accountId} was shown with ${balance} at version ${version}, which it never had`;
}
