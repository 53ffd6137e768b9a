import { Attempt } from '#commands/internal';
import type { Converter } from '#conversion';
import type { Database } from '#database';
import {
  isSealed,
  openText,
  type EventStore,
  type Purpose,
  type Vault,
} from '#event-store/internal';
import { deepFreeze, defineResource, tagOf, type UnitOfWork } from '#messaging/internal';
import {
  hasUnknownFields,
  keepUnknownFields,
  NeedsAnotherRelease,
  type Releases,
} from '#releases/internal';
import type { Rows } from './history.ts';
import { DELETED, type Folded } from './model.ts';
import type { StoredEntity } from './stored-entity.ts';

// By key and stored text, so that loading an unchanged row again gives the very same state.
const parsed = defineResource<Map<string, unknown>>('parsed rows');

// By key, the text that was last read for a decision.
const lastRead = defineResource<Map<string, { text: string; wasSealed: boolean }>>('rows as read');

/** Keeps state-stored entities in one table. A deleted one leaves its id and version behind. */
export class TableRows implements Rows {
  readonly #database: Database;
  readonly #converter: Converter;
  readonly #releases: Releases;
  readonly #vault: Vault;

  constructor(database: Database, { converter, vault }: EventStore, releases: Releases) {
    this.#vault = vault;
    this.#releases = releases;
    this.#database = database;
    this.#converter = converter;
  }

  async read(
    unit: UnitOfWork,
    model: StoredEntity<unknown>,
    id: string,
    purpose: Purpose,
  ): Promise<Folded> {
    const key = tagOf(model.name, id);
    const database = this.#database;
    const execute = purpose === 'decide' ? database.executeIn(unit) : database.readIn(unit);
    // Commands for one entity queue in this process, where waiting takes no connection.
    const turn = purpose === 'decide' && !database.openedBy(unit) && Attempt.find(unit)?.turn;
    const queued = turn && turn.waitFor(`${model.name}\n${id}`);
    if (queued) await database.transactionOf(unit).holdBack(queued);
    // Not a row lock, since the decision may rest on there being no row.
    if (purpose === 'decide') {
      await execute(`select pg_advisory_xact_lock(hashtextextended(current_schema || $1, 0))`, [
        key,
      ]);
    }
    const { rows } = await execute<{ version: number; state: string | null }>(
      'select version, state::text from entity_states where entity = $1 and id = $2',
      [model.name, id],
    );
    const [row] = rows;
    const wasSealed = isSealed(row?.state ?? '');
    const text = wasSealed
      ? await openText(this.#vault, row?.state ?? '', unit)
      : (row?.state ?? 'null');
    if (purpose === 'decide')
      (unit.root.get(lastRead) ?? unit.root.set(lastRead, new Map())).set(key, { text, wasSealed });
    if (!row) return { state: undefined, version: 0 };
    if (row.state === null) return { state: DELETED, version: row.version };
    const states = unit.root.get(parsed) ?? unit.root.set(parsed, new Map());
    const identity = `${key}\n${text}`;
    if (!states.has(identity)) {
      const state = this.#converter.convert(text, 'text', 'payload', model.state);
      states.set(identity, deepFreeze(state));
    }
    return { state: states.get(identity), version: row.version };
  }

  async write(
    unit: UnitOfWork,
    model: StoredEntity<unknown>,
    id: string,
    { state, version }: Folded,
  ): Promise<void> {
    const text = state === DELETED ? null : await this.#textOf(unit, model, id, state);
    await this.#database.executeIn(unit)(
      `insert into entity_states (entity, id, version, state) values ($1, $2, $3, $4)
       on conflict (entity, id) do update set version = excluded.version, state = excluded.state`,
      [model.name, id, version, text],
    );
  }

  // A field that this release does not know is kept if a later release may have added it.
  async #textOf(
    unit: UnitOfWork,
    model: StoredEntity<unknown>,
    id: string,
    state: unknown,
  ): Promise<string> {
    const jsonOf = (value: unknown) =>
      this.#converter.convert(value, 'payload', 'json', model.state);
    const key = tagOf(model.name, id);
    const { text = 'null', wasSealed } = unit.root.get(lastRead)?.get(key) ?? {};
    const before = unit.root.get(parsed)?.get(`${key}\n${text}`);
    let next = jsonOf(state);
    const stored: unknown = JSON.parse(text);
    const read = before === undefined ? undefined : jsonOf(before);
    if (hasUnknownFields(stored, read)) {
      const deployment = await this.#releases.refresh(this.#database.executeIn(unit));
      const isOfLater = deployment.later('entity', model.name).length > 0;
      // Unknown fields may be personal data, which this release would write back in plain text.
      if (isOfLater && wasSealed)
        throw new NeedsAnotherRelease(
          `${model.name} ${id} has fields that only a later release can store.`,
        );
      if (isOfLater) next = keepUnknownFields(stored, read, next);
    }
    const document = { text: this.#converter.convert(next, 'json', 'text'), schema: model.state };
    return (await this.#vault.seal([document], unit))[0] as string;
  }
}

/** SQL for the kind, name, id and JSON text of every state-stored entity. */
export const STORED_STATES = `select 'entity', entity::text collate "default", id collate "default", state::text from entity_states`;
