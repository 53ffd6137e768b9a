import { pool } from './serve.js';

const TABLE = `create table if not exists account_summaries (
  account_id text primary key, customer_id text, kind text, balance bigint, version bigint)`;

const perEvent = {
  name: 'account-summaries',
  canHandle: ['AccountOpened', 'MoneyDeposited'],
  async handle(events, { connection: { client } }) {
    for (const { type, data } of events) {
      const [text, ...values] =
        type === 'AccountOpened'
          ? ['insert into account_summaries values ($1, $2, $3, 0, 1)', data.customerId, data.kind]
          : [
              'update account_summaries set balance = balance + $2, version = version + 1 where account_id = $1',
              data.amount,
            ];
      await client.query(text, [data.accountId, ...values]);
    }
  },
};

// Emmett 0.42's own projector takes one event at a time, and stores a checkpoint for each. This
// processor takes its consumer's batches whole and stores none, which can only flatter Emmett.
const batched = {
  id: 'account-summaries',
  type: 'projector',
  isActive: true,
  init: async () => undefined,
  start: async () => 'BEGINNING',
  close: async () => undefined,
  async handle(events) {
    const changes = new Map();
    for (const { data } of events) {
      const row = changes.get(data.accountId) ?? { ...data, balance: 0, version: 0 };
      row.balance += data.amount ?? 0;
      row.version++;
      changes.set(data.accountId, row);
    }
    await pool.query(
      `insert into account_summaries as s select * from json_to_recordset($1)
         as c("accountId" text, "customerId" text, kind text, balance bigint, version bigint)
       on conflict (account_id) do update
         set balance = s.balance + excluded.balance, version = s.version + excluded.version`,
      [JSON.stringify([...changes.values()])],
    );
  },
};

/** Keeps the same summary as the bank does: `per-event`, `batched` or not at all. */
export async function project(store, how) {
  await pool.query(TABLE);
  if (!how) return;
  const consumer = store.consumer({
    processors: how === 'batched' ? [batched] : [],
    // By default it reads 100 events and then waits 50 ms, which would be all that is measured.
    // With no wait at all, it would spin once it had caught up.
    pulling: { batchSize: 1000, pullingFrequencyInMs: 1 },
  });
  if (how === 'per-event') consumer.projector({ projection: perEvent });
  void consumer.start();
}
