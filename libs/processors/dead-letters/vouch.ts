import type { Batch } from '../components/component.ts';

/**
 * Throws now what would otherwise only fail the commit, where no event could be blamed for it: a
 * deferred constraint, or an SQL error that a handler has swallowed.
 */
export async function vouchFor({ database, unit }: Batch): Promise<void> {
  if (!database.openedBy(unit)) return;
  await database.executeIn(unit)(
    'savepoint vouch; set constraints all immediate; rollback to vouch; release vouch',
  );
}
