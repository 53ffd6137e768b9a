import type { Cluster } from '../cluster/cluster.ts';
import type { Erasure, Interval } from '../history.ts';
import type { ProgressSampler } from '../progress.ts';
import type { Traffic } from '../traffic.ts';
import type { Targets } from './targets.ts';

/** What faults act on, and where they note what the audit must know. */
export interface Round {
  readonly cluster: Cluster;
  readonly traffic: Traffic;
  readonly progress: ProgressSampler;
  readonly targets: Targets;
  readonly erasures: Erasure[];
  /** From each reset of the account summaries until its replay was seen to be over. */
  readonly replays: Interval[];
}

/** One fault. Those with no target in common may overlap. */
export interface Fault {
  readonly targets: readonly string[];
  /** The index of the node that it hits, if it hits just one. */
  readonly node?: number;
  readonly detail?: string;
  /** Resolves when the fault has happened and is over. */
  inflict(round: Round): Promise<unknown>;
}

/** How long a fault keeps asking for something that other faults are in the way of. */
export const PATIENCE: { readonly timeoutMs: number } = { timeoutMs: 120_000 };

/** The target that stands for the node at this index. */
export function nodeTarget(index: number): string {
  return `node ${index + 1}`;
}
