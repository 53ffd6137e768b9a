import { runSql } from '../support/postgres.ts';
import { until } from '../support/until.ts';
import { emmett, myelin, post, troubled, withNodes } from './contestants.ts';
import type { Stage } from './stage.ts';

// Long histories are written by SQL, as the services would have written them. In each 200,000
// events, a new group of accounts is opened, and then these get a deposit each in turn.
const eventsOf = (cents: number) => `(
  select n + 1 as position, gen_random_uuid() as id, account, opens,
    case when opens
      then json_build_object('accountId', account, 'customerId', account, 'kind', 'checking')
      else json_build_object('accountId', account, 'amount', ${cents}) end as payload,
    case when opens then 'AccountOpened' else 'MoneyDeposited' end as type
  from generate_series(0, $1::int - 1) n,
    lateral (select 'a' || n / 200000 * $2 + n % $2 as account, n % 200000 < $2 as opens) a) e`;

/** The name of a template that holds the bank with this many events, in groups of this many accounts. */
export function myelinHistory(
  stage: Stage,
  events: number,
  accounts: number,
  cents = 1,
): Promise<string> {
  return stage.template(`myelin_${events}_${accounts}_${cents}`, async (url) => {
    await withNodes(stage, url, [myelin()], async () => undefined);
    await runSql(
      url,
      `with stored as (
         insert into bank.events (position, id, time, version, type, tags, correlation_id, metadata, payload)
         select position, id, now(), case when opens then 2 else 1 end, type,
           array['account:' || account] || case when opens then array['customer:' || account] end,
           lpad(position::text, 36, '0'),
           json_build_object('correlationId', id, 'causationId', id, 'causedBy', 'Deposit'), payload
         from ${eventsOf(cents)} returning position, type, tags)
       insert into bank.event_tags (position, type, tag) select position, type, unnest(tags) from stored`,
      [events, accounts],
    );
  });
}

export const BIG_ACCOUNT = 'big';

/**
 * The name of a template that holds one account of two million events, and its snapshot. Only the
 * troubled bank can use that: bundling changes the text of its evolvers, to which a snapshot is tied.
 */
export function bigAccountHistory(stage: Stage): Promise<string> {
  const deposits = 2_000_000;
  const patient = troubled({ HANDLER_TIMEOUT_MS: '250000' });
  return stage.template('myelin_big_account', (databaseUrl) =>
    withNodes(stage, databaseUrl, [patient], async ({ url }) => {
      const ids = { customerId: BIG_ACCOUNT, accountId: BIG_ACCOUNT };
      await post(url, '/customers', { customerId: BIG_ACCOUNT, username: BIG_ACCOUNT });
      await post(url, '/accounts', { ...ids, kind: 'checking' });
      await runSql(
        databaseUrl,
        `with stored as (
           insert into bank.events (position, id, time, version, type, tags, correlation_id, metadata, payload)
           select head + n, gen_random_uuid(), now(), 1, 'MoneyDeposited', array['account:' || $1],
             lpad(n::text, 36, '0'), '{}', json_build_object('accountId', $1::text, 'amount', 1)
           from generate_series(1, $2::int) n, (select max(position) as head from bank.events) log
           returning position, type, tags)
         insert into bank.event_tags (position, type, tag) select position, type, unnest(tags) from stored`,
        [BIG_ACCOUNT, deposits],
      );
      const { balance } = await post(url, `/accounts/${BIG_ACCOUNT}/deposits`, { amount: 1 });
      if (balance !== deposits + 1) throw new Error(`The big account has ${balance}.`);
      await until(async () => (await runSql(databaseUrl, 'select from bank.snapshots')).length > 0);
    }),
  );
}

/** The same events in Emmett's table. Only its consumer reads them, so its streams are left out. */
export function emmettHistory(stage: Stage, events: number, accounts: number): Promise<string> {
  return stage.template(`emmett_${events}_${accounts}`, async (url) => {
    await withNodes(stage, url, [emmett()], async () => undefined);
    await runSql(
      url,
      `insert into emt_messages (stream_position, transaction_id, stream_id, message_schema_version,
         message_id, message_type, message_data, message_metadata)
       select (position - 1) / $2 + 1, pg_current_xact_id(), 'account-' || account, '1', id, type,
         payload, jsonb_build_object('messageId', id)
       from ${eventsOf(1)}`,
      [events, accounts],
    );
  });
}
