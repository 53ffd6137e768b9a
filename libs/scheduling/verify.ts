import { pagesAfter, readPage } from '#database/internal';
import { messageOf } from '#messaging/internal';
import { CHECK_PAGE, type Verifier } from '#releases/internal';
import type { Deliverer, DelivererParts } from './deliverer.ts';
import { BYTES, COLUMNS, type ScheduledMessage } from './scheduled-message.ts';

/** Reads every scheduled message as its delivery would. */
export async function verifyMessages(
  { database, releases }: DelivererParts,
  deliverer: Deliverer,
  verifier: Verifier,
): Promise<void> {
  const listing = { table: 'scheduled_messages', columns: COLUMNS, bytes: BYTES };
  const read = async (last?: ScheduledMessage) => {
    const part = { after: last?.number, limit: CHECK_PAGE };
    return (await readPage<ScheduledMessage>(database.pool.read, listing, part)).items;
  };
  for await (const page of pagesAfter(read)) {
    for (const row of page) {
      try {
        deliverer.read(await deliverer.opened(row));
        const saga = row.kind === 'saga-command' ? row.scope?.type : undefined;
        if (saga && !releases.deployment.own('processor', saga))
          throw new Error(`Its saga, ${saga}, is not defined.`);
      } catch (error) {
        const place = `scheduled message ${row.id} (${row.name})`;
        await verifier.report({ level: 'fault', place, message: messageOf(error) });
      }
    }
    verifier.checked(page.length);
  }
}
