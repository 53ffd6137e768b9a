/** A point in time: a `Date`, or ISO 8601 with a time zone. */
export type Time = Date | string;

/** A step of a fixture's past in which its clock moves. */
export interface TimePasses {
  readonly kind: 'time';
  readonly until: number | Time;
}

/** Moves a fixture's clock by this many milliseconds, or to this time. What falls due is delivered. */
export function timePasses(until: number | Time): TimePasses {
  return { kind: 'time', until };
}

export function msAt(time: Time): number {
  // Without a zone, text would mean another time on each machine. A date alone is midnight in UTC.
  const isZoned = typeof time !== 'string' || /^\d{4}-\d\d-\d\d(T.*(Z|[+-]\d\d:\d\d))?$/.test(time);
  const ms = new Date(time).getTime();
  if (isZoned && !Number.isNaN(ms)) return ms;
  throw new TypeError(
    `${String(time)} is not a time. Give a Date, or text such as 2030-01-31T09:00:00Z.`,
  );
}

/** The time after so many milliseconds, or the time given. */
export function msAfter(nowMs: number, until: number | Time): number {
  if (typeof until !== 'number') return msAt(until);
  if (until >= 0 && until < Infinity) return nowMs + until;
  throw new TypeError(`Time cannot pass by ${until} ms.`);
}
