import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';

/** An event as the table has it. */
export interface LogEntry {
  readonly position: number;
  readonly id: string;
  readonly type: string;
  readonly payload: {
    readonly accountId: string;
    readonly transferId: string;
    readonly amount: number;
    readonly from?: string;
    readonly to?: string;
    readonly note?: string;
    readonly status?: string;
  };
}

/** What the database holds, read with plain SQL and none of the product's code. */
export interface Evidence {
  readonly log: readonly LogEntry[];
  readonly accounts: readonly { id: string; balance: number; version: number }[];
  readonly lines: readonly { id: string; position: number; amount: number }[];
  readonly transfers: readonly { id: string; status: string }[];
  /** Work that is still to be done, in words. */
  readonly unfinished: readonly string[];
}

/** What the rewards service holds. */
export interface RewardsEvidence {
  readonly deposits: readonly { accountId: string; amount: number }[];
  readonly points: readonly { accountId: string; points: number }[];
}

// The table of a shape that has been rolled back stays behind, since no node fills it.
const UNFINISHED = `
  select format('segment %s of %s is at %s (%s)', id, processor, position, coalesce(error, 'no error'))
    as what
  from bank.segments
  where (replaying or position < (select max(position) from bank.events))
    and (processor not like '%@%' or processor like '%@next')
  union all select format('a saga is running: %s', state) from bank.sagas
  union all select format('%s is scheduled (%s)', name, coalesce(error, 'no error'))
    from bank.scheduled_messages
  union all select format('event %s is parked (%s)', position, cause) from bank.dead_letters`;

/** Waits for the bank to finish its work, for so long at most, and reads what it has stored. */
export async function gatherEvidence(url: string, timeoutMs: number): Promise<Evidence> {
  const unfinished = async () =>
    (await runSql<{ what: string }>(url, UNFINISHED)).map(({ what }) => what);
  // Work that is left is a finding of the audit, rather than an error here.
  await until(async () => (await unfinished()).length === 0, { timeoutMs }).catch(() => undefined);
  return {
    unfinished: await unfinished(),
    log: await runSql(url, 'select position::int, id, type, payload from bank.events order by 1'),
    accounts: await runSql(
      url,
      'select account_id as id, balance::float8, version::int from bank.account_summaries',
    ),
    lines: await runSql(
      url,
      'select account_id as id, position::int, amount::float8 from bank.statement_lines',
    ),
    transfers: await runSql(url, 'select transfer_id as id, status from bank.transfer_summaries'),
  };
}

// By the last deposit rather than by their number, so that a lost one does not prolong the wait.
// The correlation id of a received event ends with the id that the event has in the bank.
const REWARDS_DONE = `
  select where (select min(position) from rewards.segments where processor = 'points')
      = (select max(position) from rewards.events)
    and (select id::text from bank.events where type = 'MoneyDeposited' order by position desc limit 1)
      in (select right(correlation_id, 36) from rewards.events)`;

/** Waits for rewards to catch up with the bank, for so long at most, and reads what it has stored. */
export async function gatherRewards(url: string, timeoutMs: number): Promise<RewardsEvidence> {
  const isDone = async () => (await runSql(url, REWARDS_DONE)).length > 0;
  await until(isDone, { timeoutMs }).catch(() => undefined);
  return {
    deposits: await runSql(
      url,
      `select payload ->> 'accountId' as "accountId", (payload ->> 'amount')::int as amount
       from rewards.events order by position`,
    ),
    points: await runSql(url, 'select account_id as "accountId", points::int from rewards.points'),
  };
}

/** The subjects whose personal data can still be decrypted. */
export async function subjectsWithKeys(url: string): Promise<string[]> {
  const query = 'select subject from bank.myelin_subject_keys where wrapped is not null';
  return (await runSql<{ subject: string }>(url, query)).map(({ subject }) => subject);
}
