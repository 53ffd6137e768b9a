// `npm run new:feature -- orders invoices`: adds a feature to a service.
import { Draft } from './generate/draft.js';
import { addFeature } from './generate/feature.js';
import { checkName, wordsFor } from './generate/names.js';
import { listServices } from './support/apps.js';
import { lockEvents } from './support/event-lock.js';
import { refuse } from './support/project.js';

const [service, name, ...more] = process.argv.slice(2);
if (service === undefined || name === undefined || more.length > 0) {
  refuse('Give a service and a name: npm run new:feature -- orders invoices');
}
const services = listServices();
if (!services.includes(service)) {
  refuse(`There is no service ${service}. There are: ${services.join(', ') || 'none'}.`);
}

const draft = new Draft();
addFeature(draft, wordsFor(service, checkName(name, ['docs'])));
await draft.write();
lockEvents(service);
console.log(`\n${service} now has POST /${name}.`);
