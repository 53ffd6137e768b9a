/** Progress through a timestamp column: its latest time seen, and the rows seen shortly before. */
export interface LookBackMark {
  readonly latestMs: number;
  /** Each a row's id and time, for as long as the time is within the window. */
  readonly seen: readonly (readonly [id: string, timeMs: number])[];
}

/** The mark after these rows have been seen. */
export function afterTimes(
  { latestMs, seen }: LookBackMark,
  rows: LookBackMark['seen'],
  windowMs: number,
): LookBackMark {
  const latest = rows.reduce((most, [, timeMs]) => Math.max(most, timeMs), latestMs);
  const within = [...seen, ...rows].filter(([, timeMs]) => timeMs >= latest - windowMs);
  return { latestMs: latest, seen: within };
}
