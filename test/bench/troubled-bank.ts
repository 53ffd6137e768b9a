// The bank with one more feature: a handler that hangs, a saga that gets stuck on it, and a deadline.
import { handle } from '#commands';
import { route } from '#http';
import { defineCommand, defineDeadline, defineEvent } from '#messaging';
import { defineSaga } from '#sagas';
import { runService } from '#service';
import { sql } from 'kysely';
import { z } from 'zod';
import { Account } from '../../apps/bank/accounts/account.ts';
import { MoneyDeposited } from '../../apps/bank/accounts/events.ts';
import { bank } from '../../apps/bank/service.ts';

const Job = z.object({ jobId: z.string() });
const [Hang, Begin, Proceed] = ['Hang', 'Begin', 'Proceed'].map((name) =>
  defineCommand(name, { schema: Job }),
);
const Begun = defineEvent('Begun', { schema: Job, tags: ({ jobId }) => ({ job: jobId }) });
const InterestDue = defineDeadline('InterestDue', { schema: z.object({ accountId: z.string() }) });

/** Takes a connection, and never returns. */
const hang = (_, { db }) => sql`select`.execute(db).then(() => new Promise<never>(() => undefined));

const trouble = {
  events: [Begun],
  commands: [
    handle(Hang, hang),
    handle(Proceed, hang),
    handle(Begin, (job, { append }) => append(Begun(job))),
    Account.onDeadline(InterestDue, (_, { accountId }, { append }) =>
      append(MoneyDeposited({ accountId, amount: 1 })),
    ),
  ],
  sagas: [
    defineSaga('stuck', { state: Job }).startedBy(Begun, 'jobId', (job, { send }) => {
      send(Proceed(job));
      return job;
    }),
  ],
  routes: [route.command('POST /hangs/:jobId', Hang), route.command('POST /jobs/:jobId', Begin)],
};

await runService({ ...bank, features: (settings) => [...bank.features(settings), trouble] });
