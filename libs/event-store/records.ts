import type { Event } from '#messaging';
import type { Opened } from './vault.ts';

/** A symbol, so that a record which is written as JSON, as a dead letter is, stays encrypted. */
export const OPENED = Symbol('opened');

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
  /** Its content decrypted, if that has personal data; or why it cannot be. @internal */
  [OPENED]?: Opened | Error;
}

/** What has been decrypted of a record, by subject. */
export function personalPartsOf({ [OPENED]: opened }: EventRecord): Opened['parts'] {
  return opened && 'parts' in opened ? opened.parts : [];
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
  tags: readonly string[];
  readonly correlation_id: string | undefined;
  readonly metadata: string;
  readonly payload?: string;
  readonly format?: string;
  /** Base64. */
  readonly data?: string;
}
