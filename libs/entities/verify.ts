import { pagesAfter, type Database } from '#database/internal';
import { openText, type EventStore } from '#event-store/internal';
import { canonical, CONCEALED, hasCode, messageOf } from '#messaging/internal';
import { CHECK_PAGE, type Verifier } from '#releases/internal';
import { foldRecords, instanceOf, type Instance } from './history.ts';
import { DELETED, type Folded, type SourcedModel } from './model.ts';
import type { Addressee } from './routing.ts';
import type { StoredSnapshot } from './snapshot-table.ts';
import type { Snapshots } from './snapshots.ts';
import { StoredEntity } from './stored-entity.ts';

interface Key {
  readonly entity: string;
  readonly id: string;
}

/** What entities are checked with. */
export interface VerifyParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly entities: readonly Addressee[];
}

/** Checks that each snapshot which this build would use is what its events fold to. */
export async function verifySnapshots(
  parts: VerifyParts,
  snapshots: Snapshots,
  verifier: Verifier,
): Promise<void> {
  const columns = 'revision, checksum, position, version, state';
  type Row = Key & StoredSnapshot & { revision: string };
  let unused = 0;
  await eachRow<Row>(parts.database, 'snapshot', 'snapshots', columns, verifier, async (row) => {
    const model = parts.entities.find(({ name }) => name === row.entity) as
      SourcedModel | undefined;
    if (!model?.snapshots || snapshots.revisionOf(model) !== row.revision) return void unused++;
    const instance = instanceOf(model, row.id);
    const content = await snapshots.contentOf(instance, row);
    if (!content) return void unused++;
    const { state } = content;
    const folded = await foldUpTo(parts.store, instance, row.position);
    const textOf = (value: unknown) => (value === DELETED ? 'deleted' : canonical(value));
    if (folded.version === row.version && textOf(folded.state) === textOf(state)) return;
    const show = (value: unknown) => (content.subjects ? CONCEALED : textOf(value));
    throw new Error(
      `It holds ${show(state).slice(0, 200)} at version ${row.version}, but its events give ${show(folded.state).slice(0, 200)} at version ${folded.version}. Change the revision of its snapshots.`,
    );
  });
  if (unused === 0) return;
  const message = `${unused} are not checked: they are of other code or of an erased subject, or of an entity with no handlers of its own.`;
  await verifier.report({ level: 'note', place: 'snapshots', message });
}

/** Checks that this build can load each state-stored entity. */
export async function verifyStates(
  { database, store, entities }: VerifyParts,
  isKnown: (name: string) => boolean,
  verifier: Verifier,
): Promise<void> {
  const unchecked = new Set<string>();
  type Row = Key & { state: string | null };
  await eachRow<Row>(
    database,
    'state',
    'entity_states',
    'state::text',
    verifier,
    async ({ entity, state }) => {
      const model = entities.find(({ name }) => name === entity);
      if (model instanceof StoredEntity) {
        if (state !== null)
          store.converter.convert(
            await openText(store.vault, state),
            'text',
            'payload',
            model.state,
          );
      } else if (model || isKnown(entity))
        throw new Error('This build has no such state-stored entity.');
      else unchecked.add(entity);
    },
  );
  for (const entity of unchecked) {
    const message = 'Its states are not checked: no handler of this build belongs to it.';
    await verifier.report({ level: 'note', place: `entity ${entity}`, message });
  }
}

async function eachRow<Row extends Key>(
  { pool }: Database,
  noun: string,
  table: string,
  columns: string,
  verifier: Verifier,
  check: (row: Row) => unknown,
): Promise<void> {
  const text = `select entity, id, ${columns} from ${table} where (entity, id) > ($1, $2) order by entity, id limit $3`;
  const read = async (last?: Row) =>
    (await pool.read<Row>(text, [last?.entity ?? '', last?.id ?? '', CHECK_PAGE])).rows;
  for await (const page of pagesAfter(read)) {
    for (const row of page) {
      try {
        await check(row);
      } catch (error) {
        // An outage or a timeout says nothing about the row.
        if (hasCode(error, 'unavailable')) throw error;
        const place = `${noun} of ${row.entity} ${JSON.stringify(row.id)}`;
        await verifier.report({ level: 'fault', place, message: messageOf(error) });
      }
    }
    verifier.checked(page.length);
  }
}

async function foldUpTo(store: EventStore, instance: Instance, upTo: number): Promise<Folded> {
  let folded: Folded = { state: instance.model.initial, version: 0 };
  for await (const { records } of store.pages({
    criteria: instance.criteria,
    upTo,
    limit: CHECK_PAGE,
  })) {
    folded = {
      state: foldRecords(store, instance, folded.state, records),
      version: folded.version + records.length,
    };
  }
  return folded;
}
