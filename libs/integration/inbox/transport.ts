/** How far a transport has been read. It is stored in the inbox's token. */
export type Cursor = Readonly<Record<string, string | undefined>>;

/** What a message holds. */
export type Content =
  /** JSON, which should be a CloudEvent. */
  | { readonly event: unknown }
  /** What cannot be one. Its attributes are there if they travelled apart from it. */
  | { readonly problem: string; readonly bytes: Buffer; readonly attributes?: object };

/** One step through a transport. */
export interface Received {
  /** The entries of the cursor that change once this has been handled. */
  readonly cursor: Cursor;
  /** Absent for a step past something that is no message, such as an aborted Kafka transaction. */
  readonly content?: Content;
  /** What keeps it in order, if the event has no subject. */
  readonly key?: string;
  /** The span that sent it, if that travelled apart from the event. */
  readonly traceparent?: string;
  readonly partition?: number;
  readonly offset?: number;
}

/** Reads on from a cursor. After a failure it is closed, and another is opened. */
export interface Reader {
  /** The next steps. It waits a while for some, and may then give none. */
  next(signal: AbortSignal): Promise<Received[]>;
  close(): void;
}

/** What lies after a cursor. */
export interface Lag {
  readonly events: number;
  /** When the oldest of them was made; `NaN` if there is none, or that is not known. */
  readonly oldestMs: number;
}

/** The way by which an inbox's messages come. */
export interface Transport {
  /** These two are as OpenTelemetry's messaging conventions have them. */
  readonly system: 'http' | 'kafka';
  readonly destination: string;
  open(cursor: Cursor): Reader;
  lag(cursor: Cursor, signal: AbortSignal): Promise<Lag>;
  close(): void;
}

/** A larger message is parked without being parsed, and only its start is kept. */
export const MESSAGE_BYTES = 1024 * 1024;
