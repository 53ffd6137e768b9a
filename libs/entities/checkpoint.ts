import type { ConsistencyMarker } from '#event-store';
import type { Folded, SourcedModel } from './model.ts';

/** An instance's state as of a place in the log: what the cache and snapshots hold. */
export interface Checkpoint extends Folded {
  readonly model: SourcedModel;
  /** Every match up to here is in the state. */
  readonly marker: ConsistencyMarker;
  /** The position of the last match, or of a later event of the same append. */
  readonly position: number;
  /** The version of the last snapshot that this node knows of. */
  readonly snapshotVersion: number;
  /** Those whose personal data was folded, if any. Such a state is never kept in memory between units. */
  readonly subjects?: ReadonlySet<string> | undefined;
}
