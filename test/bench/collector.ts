import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

/** An OTLP receiver on loopback. */
export interface Collector {
  readonly url: string;
  /** How many spans of a deposit's handler have arrived. */
  deposits: number;
}

/** Runs `work` while a collector listens. */
export async function withCollector<T>(work: (collector: Collector) => Promise<T>): Promise<T> {
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    for (let at = -1; (at = body.indexOf('CommandBus.handle Deposit', at + 1)) >= 0;)
      collector.deposits++;
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const collector = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    deposits: 0,
  };
  try {
    return await work(collector);
  } finally {
    server.close();
  }
}
