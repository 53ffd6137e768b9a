import type { Event } from '#messaging';

/** An event as the store holds it: not yet parsed, upcast or validated. */
export interface EventRecord {
  readonly position: number;
  readonly id: string;
  readonly name: string;
  readonly version: number;
  readonly time: string;
  readonly tags: readonly string[];
  /** JSON text. */
  readonly metadata: string;
  /** The content type of `content`: `text` for JSON text, or a binary format. */
  readonly format: string;
  readonly content: string | Uint8Array;
  /** Set for a processor that acts on events, if this one was imported. @internal */
  readonly imported?: boolean;
}

/** An event that has been read from the store, in today's version. */
export interface StoredEvent<Payload = unknown> extends Event<Payload> {
  /** 1, 2, 3, … in commit order. The parts into which an upcaster splits an event share it. */
  readonly position: number;
}

/** An event as the store's SQL takes it. */
export interface EventRow {
  append: number;
  readonly id: string;
  readonly time: string;
  readonly version: number;
  readonly type: string;
  readonly tags: readonly string[];
  readonly correlation_id: string | undefined;
  readonly metadata: string;
  readonly payload?: string;
  readonly format?: string;
  /** Base64. */
  readonly data?: string;
}
