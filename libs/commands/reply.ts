import type { Refusal } from '#messaging';

/** Where a command left the store and its entity. */
export interface Receipt {
  /** Of the last event that it stored or, if none, of the last that it read. */
  readonly position: number;
  /** Of the entity that it was about, if any. */
  readonly version: number | undefined;
}

/** A command's definite outcome: its result or its refusal. */
export type Reply<Result = unknown> = Receipt &
  ({ readonly result: Result; readonly refusal?: undefined } | { readonly refusal: Refusal });

/** The result of a reply. Throws its refusal. */
export function resultOf<Result>(reply: Reply<Result>): Result {
  if (reply.refusal) throw reply.refusal;
  return reply.result;
}
