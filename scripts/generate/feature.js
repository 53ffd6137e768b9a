import { listFiles } from '../support/fingerprint.js';
import { refuse, ROOT } from '../support/project.js';

const FILES = ['messages', 'entity', 'summary', 'index', 'entity.test', 'routes.test'];

/**
 * Adds a feature, with its migration and its tests, to a service.
 * @param {import('./draft.js').Draft} draft
 * @param {ReturnType<typeof import('./names.js').wordsFor>} words
 * @returns {void}
 */
export function addFeature(draft, words) {
  const { service, feature, featureCamel, Thing } = words;
  draft.needAbsent(`apps/${service}/${feature}`);
  const twin = listFiles(ROOT, `apps/${service}`).find((path) =>
    draft.read(path).includes(`Entity('${Thing}'`),
  );
  if (twin) refuse(`${twin} has an entity ${Thing} already. Nothing has been changed.`);

  const index = `migrations/${service}/index.ts`;
  const numbers = listFiles(ROOT, `migrations/${service}`).map((path) =>
    Number(/[/\\](\d+)-[^/\\]*$/.exec(path)?.[1] ?? 0),
  );
  const migration = `${String(Math.max(0, ...numbers) + 1).padStart(3, '0')}-${feature}`;
  const migrationSet = /export const (\w+): MigrationSet/.exec(draft.read(index))?.[1];
  if (!migrationSet) refuse(`${index} exports no MigrationSet. Nothing has been changed.`);

  const all = { ...words, migration, migrationSet };
  for (const file of FILES)
    draft.create(`apps/${service}/${feature}/${file}.ts`, `feature/${file}.ts`, all);
  draft.create(`migrations/${service}/${migration}.ts`, 'feature/migration.ts', all);
  draft.register(index, 'migrations', `${featureCamel}Tables`, `./${migration}.ts`);
  draft.register(
    `apps/${service}/service.ts`,
    'features',
    `${featureCamel}Feature`,
    `./${feature}/index.ts`,
  );
}
