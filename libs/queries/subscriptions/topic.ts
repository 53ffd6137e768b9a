import { createHash } from 'node:crypto';
import { canonical, type QueryType } from '#messaging';

/** What an update and its subscribers have in common: the query, and the fields that it matches by. */
export function topicOf({ name, matchBy }: QueryType, payload: unknown): string {
  const fields = matchBy?.map((field) => (payload as Record<string, unknown>)[field]) ?? payload;
  return createHash('sha256').update(name).update(canonical(fields)).digest('base64url');
}

/** An update as it travels between nodes. */
export interface Envelope {
  readonly topic: string;
  readonly kind: 'update' | 'complete' | 'error';
  /** JSON text: the update, or the encoded error. */
  readonly body: string;
  /** Of the event that caused it. */
  readonly position: number | null;
  /** The id of the transaction that emitted it. */
  readonly xid: string;
}

/**
 * An emitter holds this lock, shared, from when it looks for subscribers until it commits. A new
 * subscriber takes it alone. So an update is either sent to a subscriber, or committed before that
 * subscriber reads its initial result.
 */
export const INTEREST_LOCK = `hashtext('query interests'), hashtext(current_schema)`;
