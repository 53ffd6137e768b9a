import { defineHandlers, withDeadLetters } from '#processors';
import type { Feature } from '#service';
import { MoneyDeposited, MoneyWithdrawn } from '../accounts/events.ts';
import { postCloudEvent } from './webhook.ts';

/** Tells a webhook of each deposit and withdrawal. With none, it only logs them. */
export function notifications(webhookUrl: string | undefined): Feature {
  const handlers = defineHandlers('notifications', { replay: 'skip' }).on(
    [MoneyDeposited, MoneyWithdrawn],
    async ({ accountId }, context) => {
      if (webhookUrl) await postCloudEvent(webhookUrl, accountId, context);
      else context.log.info({ accountId }, 'A notification has no webhook to go to.');
    },
  );
  return { processors: [withDeadLetters(handlers, { tries: 3 })] };
}
