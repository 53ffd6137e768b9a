// A process of its own that runs Postgres for its parent and stops it when the parent is gone, even
// after `kill -9`. It is JavaScript so that plain Node runs it from the source and from the build.
import { spawn, spawnSync } from 'node:child_process';
import { closeSync, openSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { lockFolder } from './folder-lock.js';

/** @import { ChildProcess } from 'node:child_process' */
/** @import { Order, Program, Report } from './protocol.ts' */

const PATIENCE_MS = 15_000;

/** @type {ChildProcess | undefined} */
let child;
/** @type {string[]} */
const temporary = [];
let stopping = false;

/** @param {Report} message @param {() => void} [then] */
function report(message, then = () => undefined) {
  process.send?.(message, then);
}

/** @param {Program} program @param {string} log */
function run({ command, args, ...options }, log) {
  const output = openSync(log, 'w', 0o600);
  child = spawn(command, args, {
    ...options,
    stdio: ['ignore', output, output],
    windowsHide: true,
  });
  closeSync(output);
  report({ type: 'started', pid: child.pid });
  child.once('error', (error) => ended(error.message));
  child.once('exit', (code, signal) => ended(code === 0 ? undefined : `exit ${code ?? signal}`));
}

/** @param {string | undefined} failure */
function ended(failure) {
  child = undefined;
  if (stopping) exit();
  report({ type: 'ended', failure });
}

/** @param {'SIGINT' | 'SIGQUIT'} signal */
function stop(signal) {
  stopping = true;
  if (!child) return exit();
  if (process.platform === 'win32') {
    // Windows has no signals; pg_ctl delivers Postgres's stand-in for them.
    const pgCtl = join(dirname(child.spawnfile), 'pg_ctl');
    spawnSync(pgCtl, ['kill', signal.slice(3), String(child.pid)], { windowsHide: true });
  } else {
    child.kill(signal);
  }
  setTimeout(() => (signal === 'SIGINT' ? stop('SIGQUIT') : child?.kill('SIGKILL')), PATIENCE_MS);
}

function exit() {
  for (const path of temporary) rmSync(path, { recursive: true, force: true });
  process.exit();
}

process.on('disconnect', () => stop('SIGINT'));
process.on('SIGTERM', () => stop('SIGINT'));
process.on('message', (/** @type {Order} */ order) => {
  if (order.type === 'run') run(order.program, order.log);
  else if (order.type === 'stop') stop(order.signal);
  else temporary.push(order.path);
});

try {
  await lockFolder(() => stopping);
  report({ type: 'locked' });
} catch (error) {
  report({ type: 'refused', reason: /** @type {Error} */ (error).message }, exit);
}
