import type { ColumnType } from 'kysely';

/** The bank's tables as the migrations leave them, for Kysely. */
export type BankTables = {
  account_summaries: {
    account_id: string;
    customer_id: string;
    kind: 'checking' | 'savings';
    balance: number;
    version: number;
    closed: boolean;
    position: number;
  };
  statement_lines: {
    account_id: string;
    position: number;
    type: string;
    amount: number;
    /** Written as JSON text, and read as the string that it holds. */
    note: string | null;
    at: ColumnType<Date, string>;
  };
  transfer_summaries: {
    transfer_id: string;
    from: string;
    to: string;
    sender: string;
    recipient: string;
    amount: number;
    status: 'pending' | 'completed' | 'expired' | 'failed';
    position: number;
  };
};
