// `npm run start:both`: the bank, and the rewards service that follows its deposits.
//
// Both read the same settings. Rewards gets ports 100 higher, and an embedded Postgres of its own; or,
// with DATABASE_URL, the database in REWARDS_DATABASE_URL or else a schema of its own beside the bank's.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { ensureInstalled } from './support/dependencies.js';
import { ensureBuilt } from './support/dist.js';
import { ROOT } from './support/project.js';

const PORTS_APART = 100;

ensureInstalled();
ensureBuilt();

/** @type {unknown} */
const settings = await import(pathToFileURL(join(ROOT, 'dist/libs/settings/index.js')).href);
const env = /** @type {{ readEnvironment(): NodeJS.ProcessEnv }} */ (settings).readEnvironment();
const [port, adminPort] = [Number(env.PORT || 3000), Number(env.ADMIN_PORT || 3001)];

const bank = start('bank', {});
const children = [bank];
let isStopping = false;
// Once the bank answers, or rewards would begin with errors that say it does not.
createInterface(bank.stdout).on('line', (line) => {
  if (children.length > 1 || isStopping || !/is ready\.|"Ready\."/.test(line)) return;
  const own = env.REWARDS_DATABASE_URL;
  const rewards = start('rewards', {
    PORT: String(port + PORTS_APART),
    ADMIN_PORT: String(adminPort + PORTS_APART),
    DATA_DIR: join(env.DATA_DIR || '.data', 'rewards'),
    DATABASE_SCHEMA: 'rewards',
    ...(own && { DATABASE_URL: own, DATABASE_DIRECT_URL: own }),
    PROCESSORS: 'all',
    OTEL_SERVICE_NAME: 'rewards',
    BANK_FEED_URL: env.BANK_FEED_URL || `http://127.0.0.1:${port}/feed`,
  });
  children.push(rewards);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void stop());

/** @param {string} name @param {NodeJS.ProcessEnv} changes */
function start(name, changes) {
  const child = spawn(process.execPath, [join(ROOT, 'dist/apps', name, 'main.js')], {
    env: { ...process.env, ...changes },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  createInterface(child.stdout).on('line', (line) => console.log(`${name.padEnd(7)} | ${line}`));
  child.on('exit', (code) => {
    if (code !== 0) process.exitCode = 1;
    void stop();
  });
  return child;
}

/** The consumer first, so that it never sees its producer gone. */
async function stop() {
  if (isStopping) return;
  isStopping = true;
  for (const child of children.toReversed()) if (child.kill()) await once(child, 'exit');
}
