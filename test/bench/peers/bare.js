// The least that a durable deposit can do: one INSERT, with no rule, no balance and no check.
// And the least that a read can do: one SELECT by key.
import { pool, serve } from './serve.js';

await pool.query(`
  create table deposits (id bigserial primary key, account text, amount bigint);
  create table accounts (id text primary key, customer text, kind text, balance int, version int)`);

await serve({
  async open({ accountId, customerId, kind }) {
    await pool.query('insert into accounts values ($1, $2, $3, 0, 1)', [
      accountId,
      customerId,
      kind,
    ]);
    return { accountId };
  },
  async deposit(account, amount) {
    await pool.query('insert into deposits (account, amount) values ($1, $2)', [account, amount]);
    return {};
  },
  read: async (id) => (await pool.query('select * from accounts where id = $1', [id])).rows[0],
});
