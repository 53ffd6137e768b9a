/**
 * Every code of a `FrameworkError`, with what a caller may conclude from it:
 * - `refusal`: a definite no. Asking again gives the same answer.
 * - `transient`: asking again later may work.
 * - `fault`: the program, its settings or its data need mending.
 */
export const errorCodes = {
  'invalid-request': 'refusal',
  unauthenticated: 'refusal',
  forbidden: 'refusal',
  'not-found': 'refusal',
  deleted: 'refusal',
  'already-exists': 'refusal',
  'conflicting-changes': 'refusal',
  'version-mismatch': 'refusal',
  'unsupported-command': 'refusal',
  'idempotency-key-reused': 'refusal',
  'too-large': 'refusal',
  'unsupported-media-type': 'refusal',
  'operation-refused': 'refusal',

  'concurrency-conflict': 'transient',
  'rate-limited': 'transient',
  unavailable: 'transient',
  'outcome-unknown': 'transient',
  'read-model-behind': 'transient',
  'claim-lost': 'transient',
  'segment-changed': 'transient',
  'dead-letter-queue-full': 'transient',
  'subscription-overflow': 'transient',
  'updates-lost': 'transient',

  'no-handler': 'fault',
  'duplicate-handler': 'fault',
  'invalid-definition': 'fault',
  'invalid-event': 'fault',
  'unreadable-event': 'fault',
  'no-converter': 'fault',
  'conversion-failed': 'fault',
  'unit-of-work-closed': 'fault',
  'transaction-aborted': 'fault',
  'invalid-settings': 'fault',
  'startup-failed': 'fault',
} as const;

/** The stable name of a framework error. */
export type ErrorCode = keyof typeof errorCodes;
