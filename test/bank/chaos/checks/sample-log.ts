import type { LogEntry } from '../evidence.ts';
import type { History } from '../history.ts';

/** For tests of the checks: a log of these events, at positions from 1. */
export function logOf(
  ...events: readonly (readonly [type: string, payload: object])[]
): LogEntry[] {
  return events.map(([type, payload], index) => ({
    position: index + 1,
    id: `e${index + 1}`,
    type,
    payload: payload as LogEntry['payload'],
  }));
}

/** For tests of the checks: a history with only these operations. */
export function historyOf(parts: Partial<History>): History {
  return { exchanges: [], unknown: [], reads: [], subscriptions: [], ...parts };
}
