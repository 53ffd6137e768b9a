/** What `verify` has to say of one stored thing. */
export interface Finding {
  /** A `note` says what could not be checked, and fails nothing. */
  readonly level: 'fault' | 'note';
  /** Where it is, in words: `position 12`, or `saga orders 0190…`. */
  readonly place: string;
  /** That of the event, if the finding is about one. */
  readonly position?: number;
  readonly message: string;
}

/** What the checks of one kind of stored data report to. */
export interface Verifier {
  /** Counts things that have been looked at. */
  checked(count: number): void;
  /** Resolves when the finding has been written out, so that none pile up in memory. */
  report(finding: Finding): Promise<void>;
}

/** How many rows a check reads at a time. With the largest legal events, that is 25 MB. */
export const CHECK_PAGE = 100;
