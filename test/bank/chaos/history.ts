/** When a client began an operation and when it was over, in milliseconds of one monotonic clock. */
export interface Interval {
  readonly start: number;
  readonly end: number;
}

/** The log tells a command from all others by `kind` and `id`. */
export interface Command {
  readonly kind: 'deposit' | 'withdrawal' | 'transfer' | 'acceptance';
  readonly id: string;
  readonly accountId?: string;
  readonly amount?: number;
}

/** A definite answer. `balance` is that of a result, or of a refusal's details. */
export interface Answer {
  readonly status: number;
  readonly position: number;
  readonly body: { readonly code?: string; readonly balance?: number };
}

/** A command and what its client was told, from the start of its first try to the answer. */
export interface Exchange extends Command, Answer, Interval {
  /** The answer to sending it once more, with the same key. */
  readonly repeated?: Answer;
}

/** A command whose client gave up without knowing the outcome. It may take effect after `end`. */
export interface UnknownOutcome extends Command, Interval {
  readonly hasKey: boolean;
}

/** An account's summary as a client was shown it, and when. Version 0 stands for `not-found`. */
export interface Observation {
  readonly accountId: string;
  readonly version: number;
  readonly balance: number;
  readonly end: number;
}

/** A query for an account's summary that was answered. */
export interface Read extends Observation, Interval {
  readonly minPosition?: number;
}

/** One connection of a subscriber to an account. */
export interface Subscription {
  readonly accountId: string;
  readonly start: number;
  readonly minPosition?: number;
  /** The initial result, and then the updates. */
  readonly seen: Observation[];
  /** `unannounced` is a response that ended in good order with no `problem` or `complete` event. */
  state: 'open' | 'announced' | 'unannounced' | 'broken' | 'left';
}

/** An erasure that was acknowledged, and what nodes answered for that customer afterwards. */
export interface Erasure {
  readonly customerId: string;
  readonly emailsAfter: readonly (string | null)[];
}

/** All that the clients of a round did and saw. */
export interface History {
  readonly exchanges: readonly Exchange[];
  readonly unknown: readonly UnknownOutcome[];
  readonly reads: readonly Read[];
  readonly subscriptions: readonly Subscription[];
}
