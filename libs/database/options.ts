/** How to reach Postgres, and how long to wait for it. */
export interface DatabaseOptions {
  readonly url: string;
  /** A way past a pooler, for what needs a session of its own. */
  readonly directUrl?: string;
  /** Whether to use `LISTEN`. Unless given, it is used where no pooler is in the way. */
  readonly listen?: boolean;
  /** Has the server refuse every write. */
  readonly readOnly?: boolean;
  /** Holds all of the service's tables, and is first on the search path of every statement. */
  readonly schema: string;
  readonly poolSize: number;
  readonly connectTimeoutMs: number;
  /** How long work waits for a free connection. */
  readonly poolTimeoutMs: number;
  readonly statementTimeoutMs: number;
  /** How long the server lets a silent node keep a transaction, and with it its locks. */
  readonly silenceTimeoutMs: number;
}

/** The options that a `Database` has unless it is given others. */
export const defaultOptions = {
  schema: 'public',
  poolSize: 10,
  connectTimeoutMs: 3000,
  poolTimeoutMs: 5000,
  statementTimeoutMs: 5000,
  silenceTimeoutMs: 4000,
} as const;
