import { defineService } from '#service';
import { z } from 'zod';
import { bankMigrations } from '../../migrations/bank/index.ts';
import { accounts } from './accounts/index.ts';
import { customers } from './customers/index.ts';
import { notifications } from './notifications/index.ts';
import { transfers } from './transfers/index.ts';

export const bank = defineService({
  name: 'bank',
  settings: {
    WEBHOOK_URL: z.url({ protocol: /^https?$/, error: 'must be an http or https URL' }).optional(),
  },
  migrations: [bankMigrations],
  // No command of the transfer saga runs SQL, so more can be under way than the pool has room for.
  scheduling: { atOnce: 256 },
  features: ({ WEBHOOK_URL }) => [customers, accounts, transfers, notifications(WEBHOOK_URL)],
  example: (url) =>
    `curl -i ${url}/customers -H 'content-type: application/json' -d '{"username":"demo"}'`,
});
