import { messageOf } from '#messaging/internal';
import { CHECK_PAGE, pagesAfter, type Verifier } from '#releases/internal';
import type { Courier, CourierParts } from './courier.ts';
import { COLUMNS, type ScheduledMessage } from './scheduled-message.ts';

/** Reads every scheduled message as its delivery would. */
export async function verifyMessages(
  { database, releases }: CourierParts,
  courier: Courier,
  verifier: Verifier,
): Promise<void> {
  const text = `select ${COLUMNS} from scheduled_messages where number > $1 order by number limit $2`;
  const read = async (last?: ScheduledMessage) =>
    (await database.pool.read<ScheduledMessage>(text, [last?.number ?? 0, CHECK_PAGE])).rows;
  for await (const page of pagesAfter(read)) {
    for (const row of page) {
      try {
        courier.read(row);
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
