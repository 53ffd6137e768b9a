import { FrameworkError, hasCode, unavailable } from '#messaging/internal';
import pg from 'pg';

// By SQLSTATE: connection, resources, operator intervention, system,
// a transaction ended for silence, and a server that has become read-only.
const OUTAGE = /^(08|53|57|58|25P0[34]|25006)/;
const CANCELLED = '57014';
const LOCK_NOT_GRANTED = '55P03';
const LOST_RACE = /^(40001|40P01)$/;
const ABORTED = '25P02';
const BAD_DATA = /^(22|23|54)/;

/** Whether an error says that the database, rather than the work, is at fault. */
export function isOutage(error: unknown): boolean {
  if (hasCode(error, 'outcome-unknown')) return true;
  if (hasCode(error, 'unavailable') && error.details?.reason === 'database') return true;
  return error instanceof Error && isOutage(error.cause);
}

/** The error itself if it is an outage: those who wait to read would only meet it too. */
export function ifOutage(error: unknown): Error | undefined {
  return isOutage(error) ? (error as Error) : undefined;
}

/** Whether a statement ran for longer than it may. The database is there, and nothing was stored. */
export function isSlowStatement(error: unknown): boolean {
  return sqlStateOf(error) === CANCELLED;
}

/** Whether a statement gave up waiting for a lock, which says nothing against the statement. */
export function isLockTimeout(error: unknown): boolean {
  const state = sqlStateOf(error);
  if (state !== CANCELLED) return state === LOCK_NOT_GRANTED;
  // A queue for one row is several waits in turn, so the statement's own timeout comes first. Postgres
  // then names the row that it was waiting for, as (page,item).
  return /^.*\(\d+,\d+\)/.test((rootCauseOf(error) as pg.DatabaseError).where ?? '');
}

export function outage(cause?: unknown): FrameworkError {
  return unavailable('database', 'The database is not available.', cause);
}

/** The overload of one holder, which has waited in vain for a connection while others could have one. */
export class ShareUsedUp extends FrameworkError {
  readonly holder: string;

  constructor(holder: string, waited: string) {
    const message = `${waited}: ${holder} has its whole share of the pool.`;
    super('unavailable', message, { details: { reason: 'overload' } });
    this.holder = holder;
  }
}

export function aborted(cause?: unknown): FrameworkError {
  const message = 'An SQL statement failed and its error was swallowed, so nothing was stored.';
  return new FrameworkError('transaction-aborted', message, { cause });
}

export function outcomeUnknown(cause: unknown): FrameworkError {
  const message =
    'The database was lost during the commit, which may or may not have happened. Repeat the request with the same idempotency key to find out.';
  return new FrameworkError('outcome-unknown', message, { cause });
}

/** Whether Postgres refused a statement for a value in it, so that nothing was stored. */
export function isBadData(error: unknown): boolean {
  return error instanceof pg.DatabaseError && BAD_DATA.test(error.code ?? '');
}

/** Whether Postgres refused a statement for what it asked, as a constraint or a trigger does. */
export function isStatementError(error: unknown): boolean {
  return error instanceof pg.DatabaseError && isVerdict(error);
}

/** Whether Postgres raised the error. PgBouncer's look the same, but name no source routine. */
export function isFromPostgres(error: unknown): error is pg.DatabaseError {
  return error instanceof pg.DatabaseError && error.routine !== undefined;
}

/** Whether the server itself said that the statement failed, and carried on. */
export function isVerdict(error: unknown): boolean {
  return isFromPostgres(error) && !saysOutage(error);
}

/** Whether the server ended a transaction that it found idle, and so before any commit. */
export function isSilenceTimeout(error: unknown): boolean {
  return isFromPostgres(error) && error.code === '25P03';
}

/** The error at the end of a chain of causes. */
export function rootCauseOf(error: unknown): unknown {
  return error instanceof Error && error.cause ? rootCauseOf(error.cause) : error;
}

/** The SQLSTATE of the server's error, wherever in a chain of causes that is. */
export function sqlStateOf(error: unknown): string | undefined {
  const cause = rootCauseOf(error);
  return cause instanceof pg.DatabaseError ? cause.code : undefined;
}

/** Gives the server's errors their codes. One that the statement itself caused stays as it is. */
export function translate(error: pg.DatabaseError): Error {
  const code = error.code ?? '';
  if (saysOutage(error)) return outage(error);
  if (code === CANCELLED) return unavailable('timeout', 'An SQL statement took too long.', error);
  if (code === LOCK_NOT_GRANTED)
    return unavailable('timeout', 'An SQL statement waited too long for a lock.', error);
  if (code === ABORTED) return aborted(error);
  if (!LOST_RACE.test(code)) return error;
  const message = 'The transaction lost a race with another.';
  return new FrameworkError('concurrency-conflict', message, { cause: error });
}

function saysOutage({ code = '', severity, routine }: pg.DatabaseError): boolean {
  if (severity === 'FATAL' || severity === 'PANIC') return true;
  if (code === CANCELLED) return false;
  // From Postgres, this code means a malformed statement, such as one with a parameter too few.
  return code === '08P01' ? routine === undefined : OUTAGE.test(code);
}
