import { readdirSync, readFileSync } from 'node:fs';
import ts from 'typescript';
import { expect, it } from 'vitest';

const OWNERS = {
  'event-store': ['events', 'event_tags', 'command_outcomes', 'myelin_imports'],
  entities: ['snapshots', 'entity_states'],
  processors: [
    'processors',
    'segments',
    'token_storage',
    'dead_sequences',
    'dead_letters',
    'myelin_processor_terms',
  ],
  queries: ['query_mailboxes', 'query_interests', 'query_updates'],
  releases: ['nodes', 'myelin_definitions'],
  sagas: ['sagas', 'saga_associations'],
  scheduling: ['scheduled_messages'],
  recurring: ['myelin_recurrences'],
  'personal-data': ['myelin_subject_keys', 'myelin_wrapping_keys'],
};

const sourcesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(`${folder}/${file}`, 'utf8'));

/** The names that follow `from`, `join` and the like in those strings of a source that are SQL. */
function tablesIn(source) {
  const found = [];
  const visit = (node) => {
    const text = ts.isStringLiteral(node) || ts.isTemplateLiteral(node) ? node.getText() : '';
    if (/\b(select|insert into|delete from|update \w+ .*set|lock table)\b/s.test(text)) {
      found.push(...text.matchAll(/\b(?:from|join|into|update|table|using)\s+(\w+)/g));
    }
    node.forEachChild(visit);
  };
  visit(ts.createSourceFile('source.ts', source, ts.ScriptTarget.Latest, true));
  return found.map(([, table]) => table);
}

it('gives every table of the core migrations an owner', () => {
  const created = sourcesIn('migrations/core').flatMap((source) =>
    [...source.matchAll(/create (?:unlogged )?table (\w+)/g)].map(([, table]) => table),
  );
  expect(created.sort()).toEqual(Object.values(OWNERS).flat().sort());
});

it.each(readdirSync('libs'))(
  'finds in %s SQL on all of its own tables, and on no other lib’s',
  (lib) => {
    const used = new Set(sourcesIn(`libs/${lib}`).flatMap(tablesIn));
    const tables = Object.values(OWNERS)
      .flat()
      .filter((table) => used.has(table));
    expect(tables).toEqual(OWNERS[lib] ?? []);
  },
);
