import type { ColumnType } from 'kysely';

/** The bank's tables as the migrations leave them, for Kysely. */
export type BankTables = {
  statement_lines: {
    account_id: string;
    position: number;
    type: string;
    amount: number;
    /** Written as JSON text, and read as the string that it holds. */
    note: string | null;
    at: ColumnType<Date, string>;
  };
};
