// `npm run new -- orders`: a small working service, which becomes the one that `npm start` runs.
import { Draft } from './generate/draft.js';
import { addFeature } from './generate/feature.js';
import { checkName, wordsFor } from './generate/names.js';
import { pointAt } from './support/apps.js';
import { lockEvents } from './support/event-lock.js';
import { refuse } from './support/project.js';

const [name, ...more] = process.argv.slice(2);
if (name === undefined || more.length > 0) refuse('Give one name: npm run new -- orders');
const service = checkName(name, ['console', 'core', 'docs', 'public', 'information-schema']);
const words = wordsFor(service, service);

const draft = new Draft();
draft.needAbsent(`apps/${service}`);
draft.needAbsent(`migrations/${service}`);
draft.create(`apps/${service}/main.ts`, 'service/main.ts', words);
draft.create(`apps/${service}/service.ts`, 'service/service.ts', words);
draft.create(`apps/${service}/events.test.ts`, 'service/events.test.ts', words);
draft.create(`migrations/${service}/index.ts`, 'service/migrations.ts', words);
addFeature(draft, words);
await draft.write();
lockEvents(service);
pointAt(service);

console.log(`  changed  package.json

npm start and the image now run ${service}, and the dashboards will show it.

  npm run dev                            Run it, and again on each change
  npm test -- apps/${service.padEnd(20)}  Run its tests
  npm run new:feature -- ${service} <name>`);
