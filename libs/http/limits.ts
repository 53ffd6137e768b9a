/** The limits of HTTP that no setting changes. */
export const httpLimits = {
  /** The request line and all headers. */
  headerBytes: 16 * 1024,
  /** The bodies in progress may together be this many times the largest that is allowed. */
  largestBodiesAtOnce: 64,
  /** A body up to this size is let in however many large ones are in progress. */
  smallBodyBytes: 16 * 1024,
  /** For fetching the keys that verify tokens. */
  keysTimeoutMs: 3000,
} as const;

/** `setTimeout` fires at once when it is given more. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;
