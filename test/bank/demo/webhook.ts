import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

/** The notifications of an account whose id starts with this are the ones refused. */
export const UNLUCKY = 'unlucky';

/** The demo's end of the bank's notifications. */
export interface Webhook {
  readonly url: string;
  readonly counts: { accepted: number; refused: number };
  close(): Promise<void>;
}

/**
 * Refuses the unlucky accounts for 30 seconds, then accepts them for 30, and so on. So their
 * notifications become dead letters, and an operator's retry can be seen to fail and to work.
 */
export async function startWebhook(host: string, port: number): Promise<Webhook> {
  const counts = { accepted: 0, refused: 0 };
  const start = Date.now();
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    const isDown = (Date.now() - start) % 60_000 < 30_000;
    const refuses = isDown && body.includes(`"subject":"${UNLUCKY}`);
    counts[refuses ? 'refused' : 'accepted']++;
    response.writeHead(refuses ? 503 : 204).end();
  });
  await once(server.listen(port, host), 'listening');
  return {
    url: `http://${host}:${port}`,
    counts,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
