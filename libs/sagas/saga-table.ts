import { BY_INDEX, groupsIn, roughCount, type Execute } from '#database/internal';
import { parkedSequencesOf } from '#processors/internal';

/** A saga as it is stored. */
export interface SagaRow {
  readonly id: string;
  readonly origin: string;
  readonly version: number;
  /**
   * Fingerprints, with spaces between: of the definition that handled it last, and of any before
   * that which are later or have more handlers. The saga may be waiting for any of those.
   */
  readonly definition: string | null;
  /** JSON text. Its personal data is encrypted in the table, and plain while the saga is held. */
  readonly state: string;
  /** Set while it is held, if it was stored with personal data. */
  readonly wasSealed?: boolean;
  readonly associations: readonly string[];
  /** These two are of its first step. */
  readonly correlation_id: string | null;
  readonly traceparent: string | null;
}

/** A saga that has an association. */
export interface Associate {
  readonly association: string;
  readonly id: string;
  readonly origin: string;
}

/** The associations of the saga `s`. */
export const ASSOCIATIONS = `array(
  select association from saga_associations where saga_id = s.id order by 1) as associations`;

/** The size of a saga's state, once it has been read. */
export const STATE_BYTES = 'octet_length(state::text)';

/** SQL for the kind, name, id and JSON text of every saga's state. */
export const SAGA_STATES = `select 'saga', type, id::text, state::text from sagas`;

const ASSOCIATED = `saga_associations a join sagas s on s.id = a.saga_id
  where a.association = any ($1) and a.type = $2`;

/** The sagas that are of one kind and version, and that the same definitions have handled. */
export interface SagaGroup {
  readonly type: string;
  readonly definition: string;
  readonly version: number;
}

/** The index by which such groups are found. */
export const GROUP_INDEX = {
  type: 'type',
  definition: `coalesce(definition, '')`,
  version: 'version',
};

/** The SQL of one kind of saga. */
export class SagaTable {
  readonly #type: string;
  readonly #execute: Execute;

  constructor(type: string, execute: Execute) {
    this.#type = type;
    this.#execute = execute;
  }

  /** The sagas that have these associations; with an `origin`, only those of that sequence. */
  async find(associations: readonly string[], origin?: string): Promise<Associate[]> {
    const { rows } = await this.#execute<Associate>(
      `select a.association, s.id, s.origin from ${ASSOCIATED} and ($3::text is null or s.origin = $3)`,
      [associations, this.#type, origin],
    );
    return rows;
  }

  /** How many are running. A large number is an estimate. Call it in a transaction. */
  async count(): Promise<number> {
    await this.#execute(BY_INDEX);
    const order = Object.values(GROUP_INDEX).join();
    return roughCount(this.#execute, 'sagas where type = any ($1)', order, [[this.#type]]);
  }

  /**
   * The sequences of the sagas that have these associations. With `orParked`, also the sequences
   * that wait for a dead letter; and always those with an unreadable event of the `starts` types.
   * One statement sees them all, so a retry cannot slip between them.
   */
  async sequences(
    associations: readonly string[],
    orParked: boolean,
    starts: readonly string[],
  ): Promise<{ byAssociation: Map<string, string[]>; parked: string[]; unstarted: string[] }> {
    // Every association has a colon or a #, so none can be mistaken for 'parked' or 'unstarted'.
    const { rows } = await this.#execute<{ association: string; sequences: string[] | null }>(
      `select a.association, array_agg(s.origin) as sequences from ${ASSOCIATED} group by 1
       union all
       select 'parked', array_agg(sequence) from (${parkedSequencesOf('$2')}) parked where $3
       union all
       select 'unstarted', array_agg(distinct sequence) from (${parkedSequencesOf('$2', '$4')}) parked`,
      [associations, this.#type, orParked, starts],
    );
    const byAssociation = new Map(rows.map((row) => [row.association, row.sequences ?? []]));
    const [parked = [], unstarted = []] = ['parked', 'unstarted'].map((key) =>
      byAssociation.get(key),
    );
    return { byAssociation, parked, unstarted };
  }

  /** Whether any saga of this kind may be waiting for that definition. */
  async hasAnyOf(fingerprint: string): Promise<boolean> {
    const groups = await groupsIn<SagaGroup>(this.#execute, 'sagas', GROUP_INDEX);
    return groups.some(
      ({ type, definition }) => type === this.#type && definition.includes(fingerprint),
    );
  }

  /**
   * Locks sagas, which is what makes each handle one message at a time, and gives those that have
   * not ended, oldest first. Unless it `waits`, one that another has locked is `busy`. Gives nothing
   * if their states together are larger than `maxBytes`.
   */
  async lock(
    ids: readonly string[],
    waits: boolean,
    maxBytes: number,
  ): Promise<{ rows: SagaRow[]; busy: string[] } | undefined> {
    // Two statements, so that the second sees what the holder of a lock has just committed.
    const [locked, { rows }] = await Promise.all([
      this.#execute<{ id: string }>(
        `select id from sagas where id = any ($1) order by id
         for no key update ${waits ? '' : 'skip locked'}`,
        [ids],
      ),
      this.#execute<SagaRow>(
        `select id, origin, version, definition, correlation_id, traceparent, ${ASSOCIATIONS},
           case when $2 = 'infinity'::float8 or sum(${STATE_BYTES}) over () <= $2
             then state::text else '' end as state
         from sagas s where id = any ($1) order by number`,
        [ids, maxBytes],
      ),
    ]);
    if (rows[0]?.state === '') return undefined;
    const ours = new Set(locked.rows.map(({ id }) => id));
    return {
      rows: rows.filter(({ id }) => ours.has(id)),
      busy: rows.flatMap(({ id }) => (ours.has(id) ? [] : id)),
    };
  }

  async save(rows: readonly SagaRow[]): Promise<void> {
    if (rows.length === 0) return;
    await this.#execute(
      `with given as (
         select * from json_to_recordset($1) as given(id uuid, origin text, version integer,
           definition text, state text, associations text[], correlation_id text, traceparent text)
       ), saved as (
         insert into sagas (id, type, origin, version, definition, state, correlation_id, traceparent)
         select id, $2, origin, version, definition, state::json, correlation_id, traceparent from given
         on conflict (id) do update
           set version = excluded.version, definition = excluded.definition,
               state = excluded.state, updated_at = now()
       ), dropped as (
         delete from saga_associations where saga_id = any ($3)
           and (saga_id, association) not in (select id, unnest(associations) from given)
       )
       insert into saga_associations (association, type, saga_id)
       select unnest(associations), $2, id from given on conflict do nothing`,
      [JSON.stringify(rows), this.#type, rows.map(({ id }) => id)],
    );
  }

  async delete(ids: readonly string[]): Promise<void> {
    if (ids.length > 0) await this.#execute('delete from sagas where id = any ($1)', [ids]);
  }
}
