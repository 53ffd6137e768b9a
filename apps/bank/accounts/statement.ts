import { defineQuery } from '#messaging';
import { defineHandlers } from '#processors';
import { answerPaged, paging } from '#queries';
import { z } from 'zod';
import type { BankTables } from '../../../migrations/bank/index.ts';
import { Id } from '../values.ts';
import { MoneyIn, MoneyOut } from './events.ts';
import { ownershipOf } from './ownership.ts';

export const GetStatement = defineQuery('GetStatement', {
  schema: z.object({ accountId: Id, ...paging }),
  result: z.object({
    position: z.int(),
    type: z.string().describe('The name of the event.'),
    amount: z.int().describe('Whole cents; negative for money out.'),
    note: z.string().nullable(),
    at: z.iso.datetime(),
  }),
});

export const statements = defineHandlers('statements', { sqlOnly: true })
  .onBatch([...MoneyIn, ...MoneyOut], async (events, { db }) => {
    const lines = events.map(({ position, name, payload, time }) => ({
      account_id: payload.accountId,
      position,
      type: name,
      amount: MoneyOut.some((out) => out.name === name) ? -payload.amount : payload.amount,
      note: JSON.stringify('note' in payload ? payload.note : undefined),
      at: time,
    }));
    await db
      .withTables<BankTables>()
      .insertInto('statement_lines')
      .values(lines)
      // A partial replay brings lines that are here already.
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  })
  .onReset(async ({ db, complete }) => {
    if (complete) await db.withTables<BankTables>().deleteFrom('statement_lines').execute();
  });

export const getStatement = answerPaged(
  GetStatement,
  async ({ accountId, after, limit }, { db, load }) => {
    const lines = await db
      .withTables<BankTables>()
      .selectFrom('statement_lines')
      .select(['position', 'type', 'amount', 'note', 'at'])
      // A range of the key is read from the index however stale the statistics are. With `=`, a
      // page of a fast-growing account may sort all of its later lines.
      .where((eb) => eb(eb.refTuple('account_id', 'position'), '>', eb.tuple(accountId, after)))
      .where('account_id', '<=', accountId)
      .orderBy('account_id')
      .orderBy('position')
      .limit(limit)
      .execute();
    // An account with no lines has an empty statement; one that does not exist has none.
    if (lines.length === 0 && after === 0) await ownershipOf(accountId, load);
    return lines.map((line) => ({ ...line, at: line.at.toISOString() }));
  },
  { reads: [statements], cursor: (line) => line.position },
);
