import type pg from 'pg';

const COLUMNS = 'id, time, version, type, tags, correlation_id, metadata, payload, format, data';

/** Whether two JSON columns are equal. `jsonb` ignores spacing, but refuses some escapes. */
const sameJson = (column: string) => `
  case when e.${column}::text is not distinct from s.${column}::text then true
       when strpos(e.${column}::text || s.${column}::text, '\\u') > 0 then false
       else e.${column}::jsonb = s.${column}::jsonb end`;

/** The way into the log for an import. Its lines wait in temporary tables, which end with the session. */
export class Staging {
  readonly #session: pg.Client;
  readonly #badLine: (line: number, fault: string) => Error;

  constructor(session: pg.Client, badLine: (line: number, fault: string) => Error) {
    this.#session = session;
    this.#badLine = badLine;
  }

  /** `copy` fills a table whose columns are a line's number, its event's position and `COLUMNS`. */
  async fill(copy: (table: string) => Promise<void>): Promise<void> {
    await this.#session.query(`
      set standard_conforming_strings = on;
      set jit = off;
      create temporary table staged as
        select position as line, position, ${COLUMNS} from events with no data`);
    await copy('staged');
    await this.#session.query('create index on staged (line); analyze staged (line, id)');
    await this.#numberRepeatedIds();
  }

  /**
   * Removes the lines that the log has already, and counts them. Other imports wait from here until
   * this session ends, or both would find the same events missing.
   */
  async removeStored(): Promise<number> {
    await this.#session.query(
      `select pg_advisory_lock(hashtext('import'), hashtext(current_schema))`,
    );
    await this.#session.query(`
      create temporary table found as
      with stored as (
        select position, id, row_number() over (partition by id order by position) as nth
        from events where id in (select id from staged)
      )
      select s.line, e.position,
             (e.type, e.version, e.tags, e.format, e.data)
               is not distinct from (s.type, s.version, s.tags, s.format, s.data)
             and abs(extract(epoch from e.time - s.time)) <= 0.001
             and ${sameJson('payload')} and ${sameJson('metadata')} as is_same
      from staged s left join repeated r using (line)
      join stored on (stored.id, stored.nth) = (s.id, coalesce(r.nth, 1))
      join events e on e.position = stored.position`);
    const [other] = await this.#rows<{ line: number; position: number }>(
      'select line, position from found where is_same is not true order by line limit 1',
    );
    if (other)
      throw this.#badLine(
        other.line,
        `The log has another event with its id, at position ${other.position}.`,
      );
    const removed = await this.#session.query(
      'delete from staged using found where staged.line = found.line',
    );
    return removed.rowCount ?? 0;
  }

  /** Appends the lines in a range, in one transaction, under the lock that every writer takes. */
  async append(after: number, upTo: number): Promise<number> {
    // Two statements, so that the head is read after the lock has been granted.
    const results = await this.#session.query(`
      select lock_events();
      with batch as (
        select (select coalesce(max(position), 0) from events) + row_number() over (order by line) as position,
               ${COLUMNS}
        from staged where line > ${after} and line <= ${upTo}
      ), recorded as (
        insert into myelin_imports (after, up_to)
        select min(position) - 1, max(position) from batch having count(*) > 0
      ), tagged as (
        insert into event_tags (position, type, tag) select position, type, unnest(tags) from batch
      )
      insert into events (position, ${COLUMNS}) select * from batch`);
    return (results as unknown as pg.QueryResult[])[1]?.rowCount ?? 0;
  }

  /** Tells the planner of the new rows. For a role that does not own the tables, it does nothing. */
  async analyzeLog(): Promise<void> {
    await this.#session.query('analyze events (position, type), event_tags');
  }

  // A log can hold one event twice, so an id may recur: for that event, at another position.
  async #numberRepeatedIds(): Promise<void> {
    await this.#session.query(`
      create temporary table repeated as
      select line, row_number() over ids as nth,
             case when content = first_value(content) over ids
                  then min(line) over (partition by id, position) else min(line) over ids end as first
      from staged, lateral (select (type, version, tags, payload::text, format, data)::text as content) c
      where id in (select id from staged group by id having count(*) > 1)
      window ids as (partition by id order by line)`);
    const [twin] = await this.#rows<{ line: number; first: number }>(
      'select line, first from repeated where line > first order by line limit 1',
    );
    if (twin) throw this.#badLine(twin.line, `It has the id of line ${twin.first}.`);
  }

  async #rows<Row extends pg.QueryResultRow>(text: string): Promise<Row[]> {
    return (await this.#session.query<Row>(text)).rows;
  }
}
