import { BY_INDEX, roughCount, type Execute } from '#database/internal';

/** What the gauges of scheduled messages show. */
export interface Backlog {
  readonly counts: Record<'waiting' | 'stuck', number>;
  readonly overdueSeconds: Record<'deadline' | 'other', number>;
}

const overdue = (isDeadline: boolean) => `greatest(0, date_part('epoch', now() - (
  select due_at from scheduled_messages where (kind = 'deadline') = any (array[${isDeadline}])
  order by kind = 'deadline', due_at limit 1)))`;

/** Measures the backlog, given the one release that delivers, if there is one. Call it in a transaction. */
export async function measureBacklog(execute: Execute, release?: string): Promise<Backlog> {
  const byTime = (range: string) =>
    roughCount(execute, `scheduled_messages where ${range} and left_by is null`, 'claimable_at');
  const byRelease = (range: string, ...values: string[]) =>
    roughCount(execute, `scheduled_messages where left_by ${range}`, 'left_by, offered_at', values);
  await execute(BY_INDEX);
  // Each state is made of ranges of an index. A message that a release has left is due on 9999-12-31.
  const waiting =
    (await byTime(`claimable_at < '9999-12-30'`)) +
    (await byTime(`claimable_at >= 'infinity'`)) +
    (release
      ? (await byRelease('< $1', release)) + (await byRelease('> $1', release))
      : await byRelease('is not null'));
  const stuck =
    (await byTime('claimable_at is null')) +
    (release ? await byRelease('= any (array[$1])', release) : 0);
  const { rows } = await execute<Backlog['overdueSeconds']>(
    `select ${overdue(true)} as deadline, ${overdue(false)} as other`,
  );
  return { counts: { waiting, stuck }, overdueSeconds: rows[0] ?? { deadline: 0, other: 0 } };
}
