import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

/** What the audit needs of a CloudEvent. */
export interface Post {
  readonly id: string;
  readonly subject: string;
}

/** A receiver on loopback that accepts every post. */
export interface Webhook {
  readonly url: string;
  /** In the order of arrival, repeats included. */
  readonly posts: readonly Post[];
  close(): void;
}

export async function startWebhook(): Promise<Webhook> {
  const posts: Post[] = [];
  const server = createServer((request, response) => {
    json(request).then(
      (body) => {
        const { id, subject } = body as Post;
        posts.push({ id, subject });
        response.writeHead(204).end();
      },
      // Its sender was killed in mid-sentence.
      () => response.destroy(),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    posts,
    close: () => server.close().closeAllConnections(),
  };
}
