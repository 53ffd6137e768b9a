import { checkOptions } from '#messaging/internal';

/** When an entity's state is saved, so that loading need not start from its first event. */
export interface SnapshotPolicy<State> {
  /** Once this many events have followed the last snapshot. */
  readonly everyEvents?: number;
  /** Once a load has had to read this many events. It costs nothing while the entity is cached. */
  readonly whenLoadReads?: number;
  /** Once a load has taken longer than this. */
  readonly whenLoadExceedsMs?: number;
  /** Change it when a function that an evolver calls changes. A change in an evolver is noticed. */
  readonly revision?: string | number;
  /** Which stored snapshots may be used. */
  filter?(snapshot: { state: State; version: number; takenAt: Date }): boolean;
}

export function checkSnapshotPolicy<State>(
  model: string,
  policy: SnapshotPolicy<State> | undefined,
): void {
  const keys = ['everyEvents', 'whenLoadReads', 'whenLoadExceedsMs', 'revision', 'filter'] as const;
  checkOptions(`The snapshot policy of ${model}`, policy, keys, ['schema']);
}
