import { route } from '#http';
import { defineInbox } from '#integration';
import { withDeadLetters } from '#processors';
import { defineService } from '#service';
import { z } from 'zod';
import { MoneyDeposited } from './deposits.ts';
import { getPoints, GetPoints, points } from './points.ts';

export const rewards = defineService({
  name: 'rewards',
  settings: {
    BANK_FEED_URL: z
      .url({ protocol: /^https?$/, error: 'must be an http or https URL' })
      .optional(),
    BANK_FEED_TOKEN: z.string().optional().meta({ secret: true }),
  },
  features: ({ BANK_FEED_URL: url, BANK_FEED_TOKEN: token }) => [
    {
      inboxes: [
        defineInbox('bank-events', {
          events: [MoneyDeposited],
          feed: { url, token },
          topic: 'bank.events',
          // Points add up in any order, so no deposit has to wait behind one that is parked.
          ordered: false,
        }),
      ],
      processors: [withDeadLetters(points)],
      queries: [getPoints],
      routes: [route.query('GET /points/:accountId', GetPoints)],
    },
  ],
  example: (url) => `curl ${url}/points/main`,
});
