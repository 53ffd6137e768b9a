import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { Cluster, Host } from './cluster.ts';
import { readPidFile } from './pid-file.ts';
import { seenFromInside } from './user.ts';

type ServerSettings = Readonly<Record<string, string | number | boolean>>;

const RETRY_FOR_MS = 10_000;
const PORT_TAKEN = /could not create any TCP\/IP sockets/;
const BACKENDS_STILL_EXITING = /pre-existing shared memory block/;

/** Starts the server and returns its URL once it accepts connections. */
export async function startServer(
  host: Host,
  cluster: Cluster,
  options: { readonly port?: number; readonly settings?: ServerSettings },
): Promise<string> {
  const deadline = Date.now() + RETRY_FOR_MS;
  for (;;) {
    const port = options.port || (await freePort());
    const failure = await launch(host, cluster, {
      ...options.settings,
      port,
      listen_addresses: '127.0.0.1',
      unix_socket_directories: '',
      cluster_name: cluster.name,
    });
    if (!failure) return cluster.url(port);
    if (options.port && PORT_TAKEN.test(failure)) {
      throw new Error(
        `The embedded Postgres cannot listen on port ${port}. Stop what uses it, or choose another.`,
      );
    }
    const passing = PORT_TAKEN.test(failure) || BACKENDS_STILL_EXITING.test(failure);
    if (!passing || Date.now() > deadline) throw new Error(host.supervisor.explain(failure));
    await pause(100);
  }
}

/** Resolves to why the server ended, or to nothing once it is ready. Recovery may take any time. */
async function launch(
  { supervisor, binaries, user }: Host,
  { folder }: Cluster,
  settings: ServerSettings,
): Promise<string | undefined> {
  const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = await supervisor.run({
    command: join(binaries, 'postgres'),
    args: ['-D', seenFromInside(folder, user), ...flags],
    cwd: folder,
    ...user,
  });
  const ended = server.ended.then((failure) => failure ?? 'it stopped at once');
  for (;;) {
    const failure = await Promise.race([ended, pause(15)]);
    if (failure) return failure;
    const file = await readPidFile(folder);
    if (file?.ready && file.pid === server.pid) return undefined;
  }
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}
