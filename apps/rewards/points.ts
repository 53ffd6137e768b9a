import { defineQuery } from '#messaging';
import { defineProjection } from '#processors';
import { answer } from '#queries';
import { sql } from 'kysely';
import { z } from 'zod';
import { MoneyDeposited } from './deposits.ts';

const CENTS_PER_POINT = 100;

const Points = z.object({ accountId: z.string(), points: z.int() });

export const points = defineProjection('points', {
  row: Points,
  tag: 'account',
  key: 'accountId',
  initial: { points: 0 },
}).on(MoneyDeposited, (row, { amount }) => ({
  ...row,
  points: row.points + Math.floor(amount / CENTS_PER_POINT),
}));

export const GetPoints = defineQuery('GetPoints', {
  schema: z.object({ accountId: z.string().regex(/^[\w-]{1,64}$/) }),
  result: Points,
});

/** An account that has had no deposit has no row, and so no points. */
export const getPoints = answer(
  GetPoints,
  async ({ accountId }, { db }) => {
    const { rows } = await sql<{ points: number }>`
      select points from ${sql.table(points.table)} where account_id = ${accountId}`.execute(db);
    return { accountId, points: rows[0]?.points ?? 0 };
  },
  { reads: [points] },
);
