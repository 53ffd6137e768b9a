import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** A proxy on loopback in front of a Postgres, through which a test breaks the network. */
export interface DatabaseProxy {
  /** The database's URL, by way of the proxy. */
  readonly url: string;
  /** `refuse` resets new connections; `swallow` takes all bytes and passes none on, either way. */
  mode: 'pass' | 'refuse' | 'swallow';
  /** Sees what clients send. True cuts that connection once the bytes are on their way. */
  cutAfter: ((sent: Buffer) => boolean) | undefined;
  /** Resets every open connection. */
  cut(): void;
  close(): Promise<void>;
}

/** Starts a proxy to the database at this URL. */
export async function proxyTo(databaseUrl: string): Promise<DatabaseProxy> {
  const url = new URL(databaseUrl);
  const target = { host: url.hostname, port: Number(url.port || 5432), noDelay: true };
  const clients = new Set<Socket>();
  const server = createServer({ noDelay: true }, (client) => {
    client.on('error', () => undefined);
    if (proxy.mode === 'refuse') return void client.resetAndDestroy();
    const upstream = connect(target).on('error', () => undefined);
    // Once bytes have been lost, nothing later on that connection makes sense.
    let swallowed = false;
    const passes = () => !(swallowed ||= proxy.mode === 'swallow');
    clients.add(client);
    client.on('data', (bytes) => {
      if (!passes()) return;
      upstream.write(bytes);
      if (proxy.cutAfter?.(bytes)) client.destroy();
    });
    upstream.on('data', (bytes) => passes() && client.write(bytes));
    upstream.on('close', () => passes() && client.end());
    client.on('close', () => {
      clients.delete(client);
      upstream.end();
    });
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  const proxy: DatabaseProxy = {
    url: url.href,
    mode: 'pass',
    cutAfter: undefined,
    cut: () => clients.forEach((client) => client.resetAndDestroy()),
    close() {
      proxy.cut();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
  return proxy;
}
