import { pagesAfter, readPage } from '#database/internal';
import { openText } from '#event-store/internal';
import { messageOf } from '#messaging/internal';
import { CHECK_PAGE, type Verifier } from '#releases/internal';
import type { SagaParts } from './runner.ts';
import { STATE_BYTES } from './saga-table.ts';
import type { SagaDefinition } from './saga.ts';
import { StoredState, type StateColumns } from './stored-state.ts';

interface Row extends StateColumns {
  readonly number: number;
  readonly id: string;
  readonly type: string;
}

/** Loads every running saga as a step would. */
export async function verifySagas(
  definitions: ReadonlyMap<string, SagaDefinition>,
  { database, converter, releases, store }: SagaParts,
  verifier: Verifier,
): Promise<void> {
  const columns = 'number, id, type, version, null as definition, state::text';
  const listing = { table: 'sagas', columns, bytes: STATE_BYTES };
  const read = async (last?: Row) => {
    const part = { after: last?.number, limit: CHECK_PAGE };
    return (await readPage<Row>(database.pool.read, listing, part)).items;
  };
  for await (const page of pagesAfter(read)) {
    for (const row of page) {
      try {
        const saga = definitions.get(row.type);
        if (!saga) throw new Error('This build does not define it.');
        new StoredState(saga, converter, releases).read({
          ...row,
          state: await openText(store.vault, row.state),
        });
      } catch (error) {
        await verifier.report({
          level: 'fault',
          place: `saga ${row.type} ${row.id}`,
          message: messageOf(error),
        });
      }
    }
    verifier.checked(page.length);
  }
}
