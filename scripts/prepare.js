// npm runs this before packing and when installing from a git URL, both of which need dist/. It also
// runs it after a plain install, which may have left out the compiler on purpose.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ensureInstalled } from './support/dependencies.js';
import { ensureBuilt } from './support/dist.js';
import { ROOT } from './support/project.js';

if (['pack', 'publish'].includes(process.env.npm_command ?? '')) ensureInstalled();
if (existsSync(join(ROOT, 'node_modules/typescript'))) ensureBuilt();
