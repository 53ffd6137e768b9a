// `npm run build`. With --if-stale it does what `npm start` does before starting.
import { ensureInstalled } from './support/dependencies.js';
import { build, ensureBuilt } from './support/dist.js';

ensureInstalled();
if (process.argv.includes('--if-stale')) ensureBuilt();
else build({ checkTypes: true });
