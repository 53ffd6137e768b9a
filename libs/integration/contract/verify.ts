import type { EventStore } from '#event-store';
import { hasCode } from '#messaging';
import { CHECK_PAGE, type Verifier } from '#releases/internal';
import type { Contract } from './contract.ts';

/** Checks that this build can publish every stored event. The feed would stop at one that it cannot. */
export async function verifyContract(
  contract: Contract,
  store: EventStore,
  verifier: Verifier,
): Promise<void> {
  for await (const { records } of store.pages({ criteria: contract.criteria, limit: CHECK_PAGE })) {
    for (const record of records) {
      try {
        contract.outgoingOf(record);
      } catch (error) {
        // The check of the log reports those that cannot even be read.
        if (!hasCode(error, 'invalid-event')) continue;
        const { position } = record;
        const place = `position ${position}`;
        await verifier.report({ level: 'fault', place, position, message: error.message });
      }
    }
    verifier.checked(records.length);
  }
}
