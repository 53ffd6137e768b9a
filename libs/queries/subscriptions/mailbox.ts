import type { Database, Execute } from '#database/internal';
import { newId } from '#messaging';
import { INTEREST_LOCK, type Envelope } from './topic.ts';

/** A mailbox that has not been renewed for this long is deleted, with all that it holds. */
const LEASE = `interval '30 seconds'`;
const RENEW_MS = 5000;
const ENVELOPES_PER_FETCH = 500;
const BYTES_PER_FETCH = 4 * 1024 * 1024;
const ROWS_PER_SWEEP = 5000;
const LOWEST_ID = '00000000-0000-0000-0000-000000000000';
const HIGHEST_ID = 'ffffffff-ffff-ffff-ffff-ffffffffffff';

// An old snapshot, such as a dump's, keeps deleted rows in the index, so a fetch does not start at the
// front. Nor can it just go on after the last id, since ids commit out of order. What waits is what the
// fetch before has left ($5), and what that fetch's snapshot ($4) could not yet see.
const FETCH = `
  with renewed as (
    update query_mailboxes set expires_at = now() + ${LEASE} where id = $1 and $3
  ), unseen as (
    select mailbox, id from query_updates where xid >= pg_snapshot_xmax($4)
    union all
    select mailbox, id from query_updates where xid = any (array(select pg_snapshot_xip($4)))
  ), waiting as (
    select id, sum(bytes) over (order by id) - bytes as bytes_before from (
      select id, octet_length(body) as bytes from query_updates
      where mailbox = $1 and id >= (select least($5, min(id) filter (where mailbox = $1)) from unseen)
      order by id limit ${ENVELOPES_PER_FETCH + 1}) oldest
  ), taken as (
    delete from query_updates where mailbox = $1 and id = any (array(
      select id from waiting where bytes_before < ${BYTES_PER_FETCH} order by id limit ${ENVELOPES_PER_FETCH}))
    returning id, topic, kind, body, position, xid::text
  )
  select (select json_agg(taken order by id) from taken) as envelopes, pg_current_snapshot()::text as seen,
    (select min(id) from waiting where id not in (select id from taken)) as "firstLeft"
  from query_mailboxes where id = $1 and store_era() = $2`;

/** Where a fetch has ended: its snapshot, and the id of the first update that it had no room for. */
interface Place {
  readonly seen: string | null;
  readonly firstLeft: number | null;
}

/** A topic that this node has subscribers for. */
export interface Interest {
  readonly query: string;
  readonly topic: string;
}

/** One node's rows in the database: the topics that it wants, and the updates that wait for it. */
export class Mailbox {
  readonly #id = newId();
  readonly #database: Database;
  #era: number | undefined;
  #renewedAt = performance.now();
  #place: Place = { seen: null, firstLeft: 0 };

  constructor(database: Database) {
    this.#database = database;
  }

  /** Changes the topics. Once it resolves, every later commit reaches this mailbox. */
  async change(added: readonly Interest[], dropped: readonly string[]): Promise<void> {
    // One statement, sent with its commit: a node that froze with this lock would stop all emitters.
    const { rows } = await this.#database.pool.write<{ era: number }>(
      `with created as (
         insert into query_mailboxes select $1::uuid, now() + ${LEASE} where $4
       ), dropped as (
         delete from query_interests where mailbox = $1 and topic = any ($3)
       ), added as (
         insert into query_interests (mailbox, query, topic)
         select $1, query, topic from json_to_recordset($2) as i(query text, topic text)
         on conflict do nothing
       )
       select store_era() as era, (select pg_advisory_xact_lock(${INTEREST_LOCK}) where $5)`,
      [this.#id, JSON.stringify(added), dropped, this.#era === undefined, added.length > 0],
    );
    this.#era ??= rows[0]?.era;
  }

  /** Takes the oldest updates out. Throws if any may have been lost. */
  async fetch(): Promise<{ envelopes: Envelope[]; more: boolean }> {
    const renew = performance.now() - this.#renewedAt > RENEW_MS;
    if (renew) this.#renewedAt = performance.now();
    const { rows } = await this.#database.control.write<Place & { envelopes: Envelope[] | null }>(
      FETCH,
      [this.#id, this.#era, renew, this.#place.seen, this.#place.firstLeft],
    );
    if (!rows[0]) throw new Error('The mailbox has expired, or the database has restarted.');
    const { envelopes, ...place } = rows[0];
    this.#place = place;
    return { envelopes: envelopes ?? [], more: place.firstLeft !== null };
  }

  /** Any updates that still wait are left to the sweep. */
  async close(): Promise<void> {
    await this.#database.control.write(
      `with interests as (delete from query_interests where mailbox = $1)
       delete from query_mailboxes where id = $1`,
      [this.#id],
    );
  }

  /** Deletes what dead nodes have left behind. */
  static async sweep({ pool }: Database): Promise<void> {
    await pool.write('delete from query_mailboxes where expires_at < now()');
    await sweepTable(pool.write, 'query_interests', 'topic', '');
    await sweepTable(pool.write, 'query_updates', 'id', 0);
  }
}

/** Deletes the rows whose mailbox has gone, a few at a time. Its index is by mailbox and `key`. */
async function sweepTable(
  execute: Execute,
  table: string,
  key: string,
  lowest: unknown,
): Promise<void> {
  for (let after = LOWEST_ID; ;) {
    // It looks only between the ids of the mailboxes that exist, so what waits in those is not read.
    const { rows } = await execute<{ mailbox: string }>(
      `select mailbox from (
         select lag(id, 1, $1) over (order by id) as low, id as high
         from (select id from query_mailboxes where id > $1 union all select $2) ids) gaps,
       lateral (select mailbox from ${table} where mailbox > low and mailbox < high
                order by mailbox limit 1) found
       order by mailbox limit 1`,
      [after, HIGHEST_ID],
    );
    if (!rows[0]) return;
    after = rows[0].mailbox;
    for (let last = lowest; last !== null;) {
      const deleted = await execute<{ last: unknown }>(
        `with deleted as (
           delete from ${table} where ctid = any (array(
             select ctid from ${table} where (mailbox, ${key}) > ($1, $2) and mailbox <= $1
             order by mailbox, ${key} limit ${ROWS_PER_SWEEP}))
           returning ${key})
         select max(${key}) as last from deleted`,
        [after, last],
      );
      last = deleted.rows[0]?.last ?? null;
    }
  }
}

/** Whether an update for an event up to this position has yet to reach a node whose mailbox has not expired. */
export async function hasUpdatesUpTo(database: Database, position: number): Promise<boolean> {
  const hasAny = async () =>
    (await database.pool.read('select from query_updates where position <= $1 limit 1', [position]))
      .rowCount === 1;
  if (!(await hasAny())) return false;
  await Mailbox.sweep(database);
  return hasAny();
}

/** Ends every subscription on every node with `updates-lost`, once the transaction has committed. */
export async function endAllSubscriptions(execute: Execute): Promise<void> {
  await execute('delete from query_mailboxes');
}
