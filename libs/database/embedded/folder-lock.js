// The lock is a listening socket. Unlike a pid in a file, it cannot outlive its holder or be mistaken
// for another program's.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as pause } from 'node:timers/promises';

/** How long a holder gets to notice that its parent has just died. */
const NOTICE_MS = 1000;
const PATIENCE_MS = 60_000;
const LEAVING = 'leaving';

// Relative, because a socket's path is limited to about 100 bytes.
const address =
  process.platform === 'win32'
    ? `\\\\.\\pipe\\myelin-${createHash('sha256').update(process.cwd()).digest('hex')}`
    : 'lock.sock';

/**
 * Holds the working directory until this process exits. Waits for a holder that is leaving, and fails
 * if the holder is staying.
 * @param {() => boolean} isLeaving
 * @returns {Promise<void>}
 */
export async function lockFolder(isLeaving) {
  const server = createServer((socket) => {
    socket.on('error', () => undefined).end(isLeaving() ? LEAVING : String(process.ppid));
  });
  const began = Date.now();
  while (!(await listen(server))) {
    const holder = await askHolder();
    const staying = holder !== LEAVING;
    if (Date.now() - began > (staying ? NOTICE_MS : PATIENCE_MS) && holder) {
      throw new Error(`it is in use by ${staying ? `process ${holder}` : 'a stopping Postgres'}`);
    }
    await pause(25);
  }
  process.on('exit', () => server.close());
}

/** @param {import('node:net').Server} server */
async function listen(server) {
  try {
    await once(server.listen(address), 'listening');
    return true;
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return false;
    throw error;
  }
}

/** Resolves to the holder's answer, or to '' if it has gone, in which case its socket is removed. */
async function askHolder() {
  try {
    return await text(connect({ path: address, signal: AbortSignal.timeout(PATIENCE_MS) }));
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') rmSync(address, { force: true });
    else if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ECONNRESET') throw error;
    return '';
  }
}

/** @param {unknown} error */
function codeOf(error) {
  return /** @type {NodeJS.ErrnoException} */ (error).code;
}
