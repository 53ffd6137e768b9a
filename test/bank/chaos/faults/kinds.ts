import { randomFor, type Random } from '../random.ts';
import { crashPostgres, failOver, fillPool, holdLock } from './database.ts';
import { erase } from './erasure.ts';
import type { Fault } from './fault.ts';
import { cutCommits, cutConnections, freeze, jumpClock } from './nodes.ts';
import { kill, killRewards, silenceNetwork } from './nodes.ts';
import { rebuild, reset, resize } from './processors.ts';
import { releaseProjection, releaseSaga, rollBackAndDeploy } from './releases.ts';

/** The one kind that needs a build of the first release. */
export const ROLLBACK = 'rollback and rolling deploy';

/** Each kind, and how often it comes in a cycle. Those that take long come less often. */
const KINDS: Readonly<Record<string, readonly [number, (random: Random) => Fault]>> = {
  SIGKILL: [6, kill],
  SIGSTOP: [6, freeze],
  'Postgres crash': [4, crashPostgres],
  'connections cut': [10, cutConnections],
  'commits cut': [10, cutCommits],
  'network silent': [6, silenceNetwork],
  split: [9, (random) => resize(random, 'split')],
  merge: [9, (random) => resize(random, 'merge')],
  reset: [8, reset],
  failover: [3, failOver],
  [ROLLBACK]: [1, rollBackAndDeploy],
  'saga release': [1, releaseSaga],
  'projection release': [1, releaseProjection],
  rebuild: [3, rebuild],
  erasure: [6, erase],
  'clock jump': [6, jumpClock],
  'held lock': [5, holdLock],
  'full pool': [3, fillPool],
  'rewards killed': [3, killRewards],
};

export const KIND_NAMES: readonly string[] = Object.keys(KINDS);

/** A fault, and its kind. */
export interface PlannedFault extends Fault {
  readonly kind: string;
}

/** The faults that a seed fixes, in cycles of 100. Each cycle has every kind once before any again. */
export function planFaults(seed: number, count: number, kinds = KIND_NAMES): PlannedFault[] {
  const random = randomFor(seed, 'faults');
  const repeats = kinds.flatMap((kind) => Array<string>(KINDS[kind]![0] - 1).fill(kind));
  const plan: string[] = [];
  while (plan.length < count) plan.push(...random.shuffled(kinds), ...random.shuffled(repeats));
  return plan
    .slice(0, count)
    .map((kind, index) => ({ kind, ...KINDS[kind]![1](randomFor(seed, `fault ${index + 1}`)) }));
}
