import { runSql } from '../support/postgres.ts';
import { emmett, myelin, withNodes } from './contestants.ts';
import type { Stage } from './stage.ts';

// Long histories are written by SQL, as the services would have written them. In each 200,000
// events, a new group of accounts is opened, and then these get a cent each in turn.
const EVENTS = `(
  select n + 1 as position, gen_random_uuid() as id, account, opens,
    case when opens
      then json_build_object('accountId', account, 'customerId', account, 'kind', 'checking')
      else json_build_object('accountId', account, 'amount', 1) end as payload,
    case when opens then 'AccountOpened' else 'MoneyDeposited' end as type
  from generate_series(0, $1::int - 1) n,
    lateral (select 'a' || n / 200000 * $2 + n % $2 as account, n % 200000 < $2 as opens) a) e`;

/** The name of a template that holds the bank with this many events, in groups of this many accounts. */
export function myelinHistory(stage: Stage, events: number, accounts: number): Promise<string> {
  return stage.template(`myelin_${events}_${accounts}`, async (url) => {
    await withNodes(stage, url, [myelin()], async () => undefined);
    await runSql(
      url,
      `with stored as (
         insert into bank.events (position, id, time, version, type, tags, correlation_id, metadata, payload)
         select position, id, now(), case when opens then 2 else 1 end, type,
           array['account:' || account], lpad(position::text, 36, '0'),
           json_build_object('correlationId', id, 'causationId', id, 'causedBy', 'Deposit'), payload
         from ${EVENTS} returning position, tags)
       insert into bank.event_tags select position, unnest(tags) from stored`,
      [events, accounts],
    );
  });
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
       from ${EVENTS}`,
      [events, accounts],
    );
  });
}
