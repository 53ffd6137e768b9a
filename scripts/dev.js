// `npm run dev`: runs the app from its source, and again whenever that or .env changes.
import { ensureInstalled } from './support/dependencies.js';
import { neededAppEntry } from './support/project.js';

ensureInstalled();

const watch = ['watch', '--clear-screen=false', '--include=.env', '--conditions=from-source'];
process.argv.splice(2, 0, ...watch, neededAppEntry().source);
// In this process, so that the watcher gets npm's signals.
await import(import.meta.resolve('tsx/cli'));
