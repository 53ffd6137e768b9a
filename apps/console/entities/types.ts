import type { StoredEvent } from '../api/types.ts';

export interface Chosen {
  readonly name: string;
  readonly id: string;
}

export interface EntityState {
  readonly state: unknown;
  readonly version: number;
  readonly deleted: boolean;
}

/** An event of an entity, and what it changed. */
export interface Step {
  readonly version: number;
  readonly event: StoredEvent;
  readonly changes: readonly { path: string; before?: unknown; after?: unknown }[];
  readonly more?: boolean;
  readonly deleted?: boolean;
  readonly error?: string;
}

/** An entity's path in the admin API. */
export function pathOf({ name, id }: Chosen): string {
  return `/entities/${encodeURIComponent(name)}/${encodeURIComponent(id)}`;
}
