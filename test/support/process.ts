import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { spawnNode, type Child, type ChildOptions } from './child.ts';
import { compile } from './compiled.ts';
import { freePort } from './ports.ts';
import { until } from './until.ts';

/** The admin token of every service that a test starts, unless its `env` says otherwise. */
export const ADMIN_TOKEN = 'admin-token-for-tests-0123456789';

const NEEDS_LIBS = /^(apps|test)\/.*\.ts$/;

/** A service running in a process of its own. */
export interface ServiceProcess extends Child {
  readonly url: string;
  readonly adminUrl: string;
  readonly adminToken: string;
}

/** How to start a service. By default it runs in an empty folder, so no `.env` reaches it. */
export interface ProcessOptions extends ChildOptions {
  readonly args?: readonly string[];
  /** False returns at once, for a start that is meant to fail. */
  readonly waitUntilReady?: boolean;
}

/** Starts an entry, such as `apps/orders/main.ts` or a built one, on free ports. */
export async function startProcess(
  entry: string,
  { waitUntilReady = true, ...options }: ProcessOptions = {},
): Promise<ServiceProcess> {
  const env = {
    PORT: String(await freePort()),
    ADMIN_PORT: String(await freePort()),
    ADMIN_TOKEN,
    ...options.env,
  };
  const folder = await mkdtemp(join(tmpdir(), 'myelin-process-'));
  const cwd = options.cwd ?? join(folder, 'cwd');
  await mkdir(cwd, { recursive: true });
  const program = NEEDS_LIBS.test(entry) ? await compile(entry, join(folder, 'build')) : entry;
  const child = spawnNode(program, { ...options, env, cwd });
  const exited = child.exited.finally(() =>
    rm(folder, { recursive: true, force: true, maxRetries: 10 }),
  );
  const stop = child.stop.bind(child);
  const service = Object.assign(child, {
    url: `http://127.0.0.1:${env.PORT}`,
    adminUrl: `http://127.0.0.1:${env.ADMIN_PORT}`,
    adminToken: env.ADMIN_TOKEN,
    exited,
    stop: () => stop().then(() => exited),
  });
  if (waitUntilReady) await untilReady(service);
  return service;
}

async function untilReady(service: ServiceProcess): Promise<void> {
  const isReady = async (): Promise<boolean> => {
    const signal = AbortSignal.timeout(5000);
    const response = await fetch(`${service.adminUrl}/health/ready`, { signal });
    await response.arrayBuffer();
    return response.ok;
  };
  const settled = await until(() => !service.running || isReady(), { timeoutMs: 110_000 }).catch(
    () => false,
  );
  if (settled && service.running) return;
  service.signal('SIGKILL');
  await service.exited;
  throw new Error(`The service did not become ready. Its output:\n${service.output}`);
}
