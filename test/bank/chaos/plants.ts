import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runSql } from '../../support/postgres.ts';

/** A fault that is put into a round's own copy of the product, to show that the audit can fail. */
export interface Plant {
  readonly description: string;
  readonly inBuild?: (dist: string) => Promise<void>;
  readonly inDatabase?: (url: string) => Promise<unknown>;
}

type Edit = readonly [from: string, to: string];

export const plants: Readonly<Record<string, Plant>> = {
  'no-append-lock': {
    description: 'appends do not take turns',
    inDatabase: (url) =>
      runSql(url, `create or replace function bank.lock_events() returns void language sql as ''`),
  },
  'no-append-condition': {
    description: 'an append is stored whatever has happened since its read',
    inDatabase: (url) => editFunction(url, 'append_events', ['m.position is not null', 'false']),
  },
  'no-idempotency': {
    description: 'the outcomes of commands are not kept',
    inDatabase: (url) =>
      editFunction(url, 'append_events', ['if _outcomes is not null', 'if false']),
  },
  'no-epoch-fence': {
    description: 'a batch commits although its claim is gone',
    inBuild: (dist) =>
      editFile(
        join(dist, 'libs/processors/claims/token-store.js'),
        [' and s.epoch = c.epoch', ''],
        [' and s.token = c.was', ''],
        ['returning s.epoch', 'returning c.epoch'],
      ),
  },
};

async function editFile(path: string, ...edits: readonly Edit[]): Promise<void> {
  await writeFile(path, edited(path, await readFile(path, 'utf8'), edits));
}

async function editFunction(url: string, name: string, ...edits: readonly Edit[]): Promise<void> {
  const [found] = await runSql<{ text: string }>(
    url,
    'select pg_get_functiondef($1::regproc) as text',
    [`bank.${name}`],
  );
  await runSql(url, edited(name, found!.text, edits));
}

function edited(name: string, text: string, edits: readonly Edit[]): string {
  return edits.reduce((before, [from, to]) => {
    if (!before.includes(from)) throw new Error(`Cannot plant the fault: no "${from}" in ${name}.`);
    return before.replaceAll(from, to);
  }, text);
}
