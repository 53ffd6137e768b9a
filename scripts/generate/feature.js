import { listFiles } from '../support/fingerprint.js';
import { refuse, ROOT } from '../support/project.js';

const FILES = [
  'messages',
  'entity',
  'summary',
  'index',
  'entity.test',
  'summary.test',
  'routes.test',
];

/**
 * Adds a feature, with its tests, to a service.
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

  for (const file of FILES)
    draft.create(`apps/${service}/${feature}/${file}.ts`, `feature/${file}.ts`, words);
  draft.register(
    `apps/${service}/service.ts`,
    'features',
    `${featureCamel}Feature`,
    `./${feature}/index.ts`,
  );
}
