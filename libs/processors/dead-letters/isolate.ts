import type { Batch } from '#event-handlers/internal';

/**
 * Runs `work` in a nested unit, and has it answer for what would otherwise only fail the commit,
 * where no event could be blamed: a deferred constraint, or an SQL error that it has swallowed.
 */
export function isolated(batch: Batch, work: (nested: Batch) => Promise<void>): Promise<void> {
  const { database, unit } = batch;
  return unit.nest(unit.message, async (own) => {
    await work(batch.within(own));
    if (!database.openedBy(own)) return;
    await database.executeIn(own)(
      'savepoint trial; set constraints all immediate; rollback to trial',
    );
  });
}
