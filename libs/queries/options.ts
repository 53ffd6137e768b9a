import type { Bounds, Principal, UnitOfWork } from '#messaging';

/** How a query is asked. */
export interface AskOptions extends Bounds {
  /** Waits until the handler's read models have reached this position, or `read-model-behind`. */
  readonly minPosition?: number;
  readonly principal?: Principal;
}

/** How a query with one answer is asked. */
export interface QueryOptions extends AskOptions {
  /** Runs the handler inside this unit of work, where it sees that unit's writes. */
  readonly unit?: UnitOfWork;
}

/** How all handlers of a query are asked. */
export interface ScatterOptions extends AskOptions {
  /** The deadline. Handlers that have not answered by then are left out. */
  readonly timeoutMs: number;
  /** Hears of each handler that is left out, as the bus's error handlers do. */
  readonly onError?: (error: unknown) => void;
  /** The unit of the handler that asks. That has had its turn, so these do not queue behind it. */
  readonly askedBy?: UnitOfWork;
}

/** How a subscription is opened. */
export interface SubscribeOptions extends AskOptions {
  /** Updates that may wait for the subscriber. 1,024 unless given. */
  readonly bufferSize?: number;
  /** When the buffer is full: end with `subscription-overflow` (the default), or keep the latest. */
  readonly onOverflow?: 'fail' | 'keep-latest';
  /** Hears of `subscription-overflow` at once. The stream has it only after the updates that wait. */
  readonly onDropped?: (error: Error) => void;
}
