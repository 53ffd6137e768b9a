// The least that a durable deposit can do: one INSERT, with no rule, no balance and no check.
import { pool, serve } from './serve.js';

await pool.query('create table deposits (id bigserial primary key, account text, amount bigint)');

await serve({
  open: ({ accountId }) => ({ accountId }),
  async deposit(account, amount) {
    await pool.query('insert into deposits (account, amount) values ($1, $2)', [account, amount]);
    return {};
  },
});
