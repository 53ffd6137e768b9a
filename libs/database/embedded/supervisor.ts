import { fork } from 'node:child_process';
import { on } from 'node:events';
import { access, constants, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Order, Program, Report } from './protocol.ts';

/** `fast` ends sessions and writes a checkpoint; `immediate` leaves recovery to the next start. */
export type StopMode = 'fast' | 'immediate';

/** This process's end of a watchdog, which holds the data folder and runs one program at a time. */
export interface Supervisor {
  /** `ended` resolves to the reason if the program failed. */
  run(program: Program): Promise<{ pid: number | undefined; ended: Promise<string | undefined> }>;
  /** Words a program's failure for the user. */
  explain(failure: string): string;
  removeAtExit(path: string): void;
  /** Lets this process exit while the watchdog runs. */
  unref(): void;
  stop(mode: StopMode): Promise<void>;
}

/** Starts a watchdog on the folder, or fails if a live process has one there. */
export async function supervise(dataDir: string): Promise<Supervisor> {
  await access(dataDir, constants.W_OK | constants.X_OK);
  const log = join(dataDir, 'postgres.log');
  const watchdog = fork(fileURLToPath(new URL('./watchdog.js', import.meta.url)), {
    cwd: dataDir,
    // In a group of its own, so that Ctrl-C lets the service finish its work before Postgres stops.
    detached: true,
    // Postgres gets no PG* variable and none of the service's secrets; Node gets no loader.
    env: { PATH: process.env.PATH, SystemRoot: process.env.SystemRoot, LC_ALL: 'C' },
    execArgv: [],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const exited = new Promise((done) => watchdog.once('exit', done).once('error', done));
  const messages = on(watchdog, 'message', { close: ['disconnect'] });
  // A send fails only when the watchdog is gone, which `next` reports.
  const send = (order: Order): void => void watchdog.send(order, () => undefined);
  const next = async (): Promise<Report> => {
    const message = (await messages.next()) as IteratorResult<[Report], undefined>;
    return message.value?.[0] ?? { type: 'ended', failure: 'its watchdog ended' };
  };
  const explain = (failure: string): string =>
    `The embedded Postgres did not start (${failure}). See ${log}, or set DATABASE_URL.`;

  const first = await next();
  if (first.type !== 'locked') {
    const reason = first.type === 'refused' ? first.reason : 'its watchdog ended';
    throw new Error(
      `The embedded Postgres cannot use ${dataDir}: ${reason}. ` +
        'Set DATA_DIR to another folder, or set DATABASE_URL to share a database.',
    );
  }

  return {
    explain,
    async run(program) {
      send({ type: 'run', program, log });
      const started = await next();
      const ended = next().then(async (report) =>
        report.type === 'ended' && report.failure
          ? ((await findComplaint(log)) ?? report.failure)
          : undefined,
      );
      return { pid: started.type === 'started' ? started.pid : undefined, ended };
    },
    removeAtExit: (path) => send({ type: 'remove-at-exit', path }),
    unref() {
      watchdog.unref();
      watchdog.channel?.unref();
    },
    async stop(mode) {
      watchdog.ref();
      send({ type: 'stop', signal: mode === 'fast' ? 'SIGINT' : 'SIGQUIT' });
      await exited;
    },
  };
}

async function findComplaint(log: string): Promise<string | undefined> {
  const text = await readFile(log, 'utf8').catch(() => '');
  return /(?:FATAL: +|PANIC: +|initdb: (?:error: )?|(?=error while loading))(.+)/.exec(text)?.[1];
}
