import { runSql } from '../../support/postgres.ts';
import { editBuiltFile, editFunction, type Edit } from './cluster/patch.ts';

/** A fault that is put into a round's own copy of the product, to show that the audit can fail. */
export interface Plant {
  readonly description: string;
  /** Gets the folder of the built libs. */
  readonly inBuild?: (libs: string) => Promise<void>;
  readonly inDatabase?: (url: string) => Promise<unknown>;
}

const RUN_QUERY = 'const result = await this.interceptors.run(query, context, handle);';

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
  'no-epoch-fence': patched(
    'a batch commits although its claim is gone',
    [' and s.epoch = c.epoch', ''],
    [' and s.token = c.was', ''],
    ['returning s.epoch', 'returning c.epoch'],
  ),
  'unchecked-refusal': patched('a refusal is answered from cached state without checking it', [
    'if (exclusive) {',
    'if (exclusive || refusal) {',
  ]),
  'repeated-commit': patched('a node runs one command in five twice, and then fails', [
    'return await run(parts, job, turn, tries);',
    `const outcome = await run(parts, job, turn, tries);
     if (Math.random() > 0.2) return outcome;
     await run(parts, job, turn, tries).catch(() => {});
     throw new Error('Planted.');`,
  ]),
  'no-read-wait': patched('a query does not wait for its Min-Event-Position', [
    'reached.position >= position',
    'true',
  ]),
  'cached-reads': patched('a node answers a query from a cache of its own for up to 5 s', [
    RUN_QUERY,
    `const key = JSON.stringify([query.name, query.payload, Math.floor(performance.now() / 5000)]);
     const cache = run.minPosition || run.before ? {} : (this.cache ??= {});
     const result = (cache[key] ??= await this.interceptors.run(query, context, handle));`,
  ]),
  'dropped-updates': patched('one update in fifty is not sent to its subscribers', [
    'join query_interests i using (topic)',
    'join query_interests i using (topic) where random() > 0.02',
  ]),
  'no-claim-timeout': patched('the claims of a dead node are never taken over', [
    "s.renewed_at < now() - ${ms} * interval '1 millisecond'",
    "s.renewed_at < now() - ${ms} * interval '1 hour'",
  ]),
  'skipped-feed-event': patched('an inbox passes over the first event of a page of several', [
    'items.slice(taken)',
    'items.slice(items.length > 1 ? taken + 1 : taken)',
  ]),
  'kept-key': patched('an erasure leaves the key in place', [
    'delete from myelin_subject_keys where subject = $1 and wrapped is not null',
    'select',
  ]),
};

function patched(description: string, ...edits: readonly Edit[]): Plant {
  return { description, inBuild: (libs) => editBuiltFile(libs, ...edits) };
}
