// `npm start`: installs and builds as needed, then becomes the service.
//
// Signals and the exit code pass straight between npm and the service, because it runs in this process
// and package.json starts this one with `exec`.
import { pathToFileURL } from 'node:url';
import { ensureInstalled } from './support/dependencies.js';
import { ensureBuilt } from './support/dist.js';
import { neededAppEntry } from './support/project.js';

ensureInstalled();
ensureBuilt();

const { built } = neededAppEntry();
process.argv[1] = built;
await import(pathToFileURL(built).href);
