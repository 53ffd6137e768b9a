// The JSON of the admin API, as far as the console reads it. Times are ISO 8601.

export interface Description {
  readonly name: string;
  readonly version: string;
  /** Where spans go. */
  readonly tracing: 'exporting' | 'in-memory' | 'ids-only' | 'off';
  readonly keepsTraces: boolean;
  /** One with no tag is state-stored. */
  readonly entities: readonly { readonly name: string; readonly tag: string | null }[];
  readonly settings: { readonly JAEGER_URL?: string };
  readonly store: { readonly events: readonly { readonly name: string }[] };
}

export interface List<Item> {
  readonly items: readonly Item[];
  readonly next: number | null;
}

export interface Segment {
  readonly id: number;
  readonly mask: number;
  readonly owner: string | null;
  readonly position: number;
  readonly replayUntil: number | null;
  readonly error: string | null;
}

export interface Processor {
  readonly name: string;
  readonly state: 'running' | 'paused' | 'error';
  readonly lag: number;
  readonly lagSeconds: number;
  readonly deadLetters: number;
  readonly rebuilding: boolean;
  readonly rebuildProgress: number | null;
  readonly rebuildSecondsLeft: number | null;
  readonly rebuildError: string | null;
  readonly tables: readonly string[];
  readonly segments: readonly Segment[];
}

export type Metadata = Readonly<Record<string, string | undefined>>;

export interface StoredEvent {
  readonly position: number;
  readonly id: string;
  readonly type: string;
  readonly version: number;
  readonly tags: readonly string[];
  readonly payload: unknown;
  readonly metadata: Metadata;
  readonly at: string;
  readonly upcast?: readonly { type: string; version: number; payload: unknown }[];
  readonly unreadable?: string;
}

export interface EventPage {
  readonly items: readonly StoredEvent[];
  readonly head: number;
  /** The page ended early, because its events are large. */
  readonly cutShort?: true;
}

export interface DeadSequence {
  readonly sequence: string;
  readonly size: number;
  readonly first: {
    readonly id: number;
    readonly component: string;
    readonly cause: string | null;
    readonly tries: number;
    readonly diagnostics: Readonly<Record<string, unknown>>;
    readonly parkedAt: string;
    readonly event: StoredEvent;
  };
}

export interface RetryReport {
  readonly handled: number;
  readonly evicted: number;
  readonly failed: number;
}

export interface Saga {
  readonly id: string;
  readonly type: string;
  readonly state: unknown;
  readonly associations: readonly string[];
  readonly correlationId: string | null;
  readonly traceparent: string | null;
  readonly startedAt: string;
  readonly updatedAt: string;
}

export interface ScheduledMessage {
  readonly id: string;
  readonly kind: 'command' | 'event' | 'deadline' | 'saga-command';
  readonly name: string;
  readonly payload: unknown;
  readonly metadata: Metadata;
  readonly scope: { readonly type: string; readonly id: string } | null;
  readonly dueAt: string;
  readonly state: 'waiting' | 'retrying' | 'stuck';
  readonly tries: number;
  readonly error: string | null;
}

/** Stored work that no live node defines. */
export interface Orphan {
  readonly kind: string;
  readonly name: string;
  readonly description: string;
  readonly movable: boolean;
}

/** A node whose heartbeat has not run out. `release` is null if it records no definitions. */
export interface LiveNode {
  readonly id: string;
  readonly release: string | null;
  readonly processors: readonly string[];
}
