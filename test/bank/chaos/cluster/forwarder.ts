import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** One loopback port in front of others, as a load balancer or a database's virtual address is. */
export interface Forwarder {
  readonly port: number;
  close(): void;
}

/** Passes each new connection on to the loopback port that `choosePort` gives. */
export async function startForwarder(choosePort: () => number): Promise<Forwarder> {
  const clients = new Set<Socket>();
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port: choosePort(), noDelay: true });
    clients.add(client);
    client.pipe(upstream).pipe(client);
    upstream.on('error', () => client.destroy()).on('close', () => client.destroySoon());
    client.on('error', () => undefined);
    client.on('close', () => {
      clients.delete(client);
      upstream.destroySoon();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    close() {
      server.close();
      for (const client of clients) client.destroy();
    },
  };
}
