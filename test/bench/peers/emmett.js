// The bank's deposit on Emmett: its command handler, with its retry on conflict.
import { CommandHandler } from '@event-driven-io/emmett';
import { getPostgreSQLEventStore } from '@event-driven-io/emmett-postgresql';
import { project } from './emmett-projection.js';
import { DATABASE_URL, pool, serve } from './serve.js';

const store = getPostgreSQLEventStore(DATABASE_URL, {
  connectionOptions: { pool },
  schema: { autoMigration: 'None' },
});
await store.schema.migrate();

const handle = CommandHandler({
  initialState: () => ({ open: false, balance: 0 }),
  evolve: (account, { type, data }) =>
    type === 'AccountOpened'
      ? { open: true, balance: 0 }
      : { ...account, balance: account.balance + data.amount },
  mapToStreamId: (id) => `account-${id}`,
  retry: { onVersionConflict: true },
});

await project(store, process.env.PROJECTION);

await serve({
  async open(data) {
    await handle(store, data.accountId, () => ({ type: 'AccountOpened', data }));
    return { accountId: data.accountId };
  },
  async deposit(accountId, amount) {
    const { newState } = await handle(store, accountId, ({ open }) => {
      if (!open) throw new Error('There is no such account.');
      return { type: 'MoneyDeposited', data: { accountId, amount } };
    });
    return { balance: newState.balance };
  },
});
