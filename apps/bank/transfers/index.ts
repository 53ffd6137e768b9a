import { route } from '#http';
import { withDeadLetters } from '#processors';
import type { Feature } from '#service';
import { isParty, isRecipient, isSender } from './access.ts';
import { transfersSection } from './overview.ts';
import { transferSaga } from './saga.ts';
import { GetTransfer, transferSummaries } from './summary.ts';
import { AcceptTransfer, RequestTransfer, transferHandlers } from './transfer.ts';

const transfer = '/transfers/:transferId';

export const transfers = {
  commands: transferHandlers,
  queries: [transfersSection],
  processors: [withDeadLetters(transferSummaries)],
  sagas: [transferSaga],
  routes: [
    route.command('POST /transfers', RequestTransfer, { policy: isSender, starts: transfer }),
    route.command(`POST ${transfer}/acceptance`, AcceptTransfer, {
      policy: isRecipient,
      starts: transfer,
    }),
    route.query(`GET ${transfer}`, GetTransfer, { policy: isParty, live: true }),
  ],
} satisfies Feature;
