import { spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { until } from './until.ts';

/** The project's folder. */
export const ROOT: string = resolve(import.meta.dirname, '../..');

/** How a child ended. */
export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

/** A program started by a test. It is killed, with its group, when the test's process ends. */
export interface Child {
  readonly pid: number;
  /** Standard output and error so far. */
  readonly output: string;
  readonly running: boolean;
  /** Resolves once it has ended and `output` is complete. */
  readonly exited: Promise<Exit>;
  signal(signal: NodeJS.Signals): void;
  /** Sends SIGTERM, and SIGKILL if that has not worked in 30 seconds. */
  stop(): Promise<Exit>;
}

/** Where and how a child runs. */
export interface ChildOptions {
  /** Added to PATH, HOME and TMPDIR, which are all that it inherits. `undefined` unsets. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
  readonly uid?: number;
  readonly gid?: number;
}

/** Runs a TypeScript entry from source, or a JavaScript one as it is. Paths start at the project. */
export function spawnNode(
  entry: string,
  { args = [], ...options }: ChildOptions & { readonly args?: readonly string[] } = {},
): Child {
  const tsx = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href;
  const flags = entry.endsWith('.ts') ? ['--conditions=from-source', '--import', tsx] : [];
  return spawnChild(process.execPath, [...flags, resolve(ROOT, entry), ...args], options);
}

/** Runs any program. */
export function spawnChild(
  command: string,
  args: readonly string[],
  { env, cwd = ROOT, ...user }: ChildOptions = {},
): Child {
  const { PATH, HOME, TMPDIR } = process.env;
  const child = spawn(command, args, {
    ...user,
    cwd,
    env: { PATH, HOME, TMPDIR, ...env },
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const { pid } = child;
  if (pid === undefined) {
    child.on('error', () => undefined);
    throw new Error(`Could not start ${command} in ${cwd}.`);
  }

  // The guard's input closes when the child ends or this process does, even by `kill -9`. Being a
  // separate process, it also works on a child that is frozen.
  const guard = spawn('sh', ['-c', `read _; kill -s KILL -- -${pid}`], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  child.once('exit', () => guard.stdin.destroy());

  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text: string) => (output += text));
  }
  const exited = new Promise<Exit>((done) => {
    child.once('close', (code, signal) => done({ code, signal }));
  });

  return {
    pid,
    exited,
    get output() {
      return output;
    },
    get running() {
      return child.exitCode === null && child.signalCode === null;
    },
    signal: (signal) => void child.kill(signal),
    stop() {
      child.kill('SIGTERM');
      child.kill('SIGCONT');
      const timer = setTimeout(() => child.kill('SIGKILL'), 30_000);
      return exited.finally(() => clearTimeout(timer));
    },
  };
}

/** Waits until a child has printed something, and fails with its output if it ends first. */
export async function untilPrinted(child: Child, pattern: RegExp): Promise<RegExpExecArray> {
  await until(() => pattern.test(child.output) || !child.running, { timeoutMs: 55_000 });
  if (!pattern.test(child.output)) await child.exited;
  const match = pattern.exec(child.output);
  if (!match) throw new Error(`It ended without printing ${String(pattern)}:\n${child.output}`);
  return match;
}
