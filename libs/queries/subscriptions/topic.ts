import { createHash } from 'node:crypto';
import { canonical, FrameworkError, hasCode, type QueryType } from '#messaging/internal';
import type { z } from 'zod';

/** What an update and its subscribers have in common: the query, and the fields that it matches by. */
export function topicOf({ name, matchBy }: QueryType, payload: unknown, scope = ''): string {
  const fields = matchBy?.map((field) => (payload as Record<string, unknown>)[field]) ?? payload;
  return createHash('sha256')
    .update(scope + name)
    .update(canonical(fields))
    .digest('base64url');
}

/** The fields that every subscriber's topic has a value for, and that `match` leaves out. */
export function missingFields({ schema, matchBy }: QueryType, match: unknown): string[] {
  const { shape = {} } = schema as { shape?: Record<string, z.ZodType> };
  return (matchBy ?? Object.keys(shape)).filter((field) => {
    if ((match as Record<string, unknown>)[field] !== undefined) return false;
    const absent = shape[field]?.safeParse(undefined);
    return absent !== undefined && (!absent.success || absent.data !== undefined);
  });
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

/** The error that ends a subscription which may have missed an update. */
export function lost(why: string, cause?: unknown): FrameworkError {
  const message = `${why} Subscribe again for a fresh result.`;
  return new FrameworkError('updates-lost', message, { cause });
}

/** The error that ends a subscription, and drops the updates that wait, since those may hold erased data. */
export function erased(): FrameworkError {
  const message = 'Personal data has been erased. Subscribe again for a fresh result.';
  return new FrameworkError('updates-lost', message, { details: { reason: 'erased' } });
}

export function isErasure(error: unknown): boolean {
  return hasCode(error, 'updates-lost') && error.details?.reason === 'erased';
}

/**
 * An emitter holds this lock, shared, from when it looks for subscribers until it commits. A new
 * subscriber takes it alone. So an update is either sent to a subscriber, or committed before that
 * subscriber reads its initial result.
 */
export const INTEREST_LOCK = `hashtext('query interests'), hashtext(current_schema)`;
