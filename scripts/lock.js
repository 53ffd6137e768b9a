// `npm run lock`: records each service's events in its events.lock.json.
import { listServices } from './support/apps.js';
import { ensureInstalled } from './support/dependencies.js';
import { lockEvents } from './support/event-lock.js';
import { refuse } from './support/project.js';

const flags = process.argv.slice(2);
if (flags.some((flag) => flag !== '--force')) refuse('npm run lock takes only: -- --force');

ensureInstalled();
const locked = listServices().map((service) => lockEvents(service, flags));
if (locked.includes(false)) process.exit(1);
