import { Cron } from 'croner';

const DAY_MS = 86_400_000;

/** The first occurrence after a time, if there is one. */
export type Next = (after: Date) => Date | undefined;

/**
 * The occurrences of a cron expression in a time zone. Croner finds the times of day. Which instant
 * each is, when the clocks change, is decided here: its own choice varies with the expression.
 */
export function calendarOf(cron: string, timeZone: string): Next {
  const fields = cron.trim().split(/\s+/);
  const isHourly = /^(\*(\/1)?|0-23|@hourly)$/.test(fields[fields.length > 5 ? 2 : 1] ?? cron);
  const pattern = new Cron(cron, { timezone: isHourly ? timeZone : 'UTC' });
  if (pattern.getOnce()) return () => undefined;
  if (isHourly) return (after) => pattern.nextRun(after) ?? undefined;
  const offsetAt = offsetsOf(timeZone);
  return (after) => {
    let wall: Date | null = new Date(after.getTime() + offsetAt(after.getTime()));
    while ((wall = pattern.nextRun(wall))) {
      const instant = instantOf(wall.getTime(), offsetAt);
      if (instant > after.getTime()) return new Date(instant);
    }
    return undefined;
  };
}

/** When the clocks first show this time, or a later one. */
function instantOf(wallMs: number, offsetAt: (ms: number) => number): number {
  const [before, after] = [offsetAt(wallMs - DAY_MS), offsetAt(wallMs + DAY_MS)];
  const offset = [before, after].find((one) => offsetAt(wallMs - one) === one);
  if (offset !== undefined) return wallMs - offset;
  let [early, late] = [wallMs - after, wallMs - before];
  while (late - early > 1) {
    const middle = Math.floor((early + late) / 2);
    if (offsetAt(middle) === before) early = middle;
    else late = middle;
  }
  return late;
}

/** How many milliseconds a zone's clocks are ahead of UTC at an instant. */
function offsetsOf(timeZone: string): (ms: number) => number {
  const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  return (ms) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(ms)) ?? [];
    return (sign === '-' ? -60_000 : 60_000) * (Number(hours) * 60 + Number(minutes));
  };
}
