import type { Migration } from '#database';
import { sql } from 'kysely';

export const readModels: Migration = {
  name: '001-read-models',
  up: (db) =>
    sql`
      create table account_summaries (
        account_id text collate "C" primary key,
        customer_id text collate "C" not null,
        kind text not null,
        balance bigint not null,
        version bigint not null,
        closed boolean not null,
        position bigint not null
      ) with (fillfactor = 70);
      create index account_summaries_by_customer on account_summaries (customer_id);

      create table statement_lines (
        account_id text collate "C",
        position bigint,
        type text not null,
        amount bigint not null,
        -- A JSON string, which unlike text can hold any character.
        note json,
        at timestamptz not null,
        primary key (account_id, position)
      );

      create table transfer_summaries (
        transfer_id text collate "C" primary key,
        "from" text not null,
        "to" text not null,
        sender text collate "C" not null,
        recipient text collate "C" not null,
        amount bigint not null,
        status text not null,
        position bigint not null
      );
      create index transfer_summaries_by_sender on transfer_summaries (sender);
      create index transfer_summaries_by_recipient on transfer_summaries (recipient);
    `.execute(db),
};
