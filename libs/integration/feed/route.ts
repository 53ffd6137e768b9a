import { leaving } from '#http/internal';
import { inputErrorsOf, invalidInput, limits } from '#messaging/internal';
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { BATCH } from '../cloud-event.ts';
import type { Feed } from './feed.ts';

const LONGEST_WAIT_MS = 30_000;

/** A request with this header gets the count of the events that it has yet to read, in the other. */
export const LAG_HEADERS = { request: 'feed-count', answer: 'feed-remaining' } as const;

const Query = z.strictObject({
  after: z.string().optional().describe('The `id` of the last event seen. Unset is the start.'),
  limit: z.int().min(1).default(100).describe('The most events. Over 1,000 counts as 1,000.'),
  waitMs: z.int().min(0).default(0).describe('How long to wait for one. The most is 30,000.'),
});

const Page = z
  .array(z.looseObject({ id: z.string(), type: z.string() }))
  .describe('CloudEvents, oldest first. `/docs/asyncapi.json` describes them.');

/** Serves the feed at `/feed`. `readTimeoutMs` is how long a request may take besides its wait. */
export function serveFeed(app: FastifyInstance, feed: Feed, readTimeoutMs: number): void {
  app.addHook('preClose', () => feed.head.stop());
  app.route({
    method: 'GET',
    url: '/feed',
    config: { scope: 'feed:read' },
    handlerTimeout: LONGEST_WAIT_MS + Math.min(readTimeoutMs, LONGEST_WAIT_MS),
    schema: {
      operationId: 'ReadFeed',
      summary: 'Follow the public events',
      querystring: Query,
      produces: [BATCH],
      response: { 200: Page },
    },
    // The schemas are for the OpenAPI document. The handler parses and writes by itself.
    validatorCompiler: () => () => true,
    serializerCompiler: () => String,
    async handler(request, reply) {
      const { after, limit, waitMs } = queryOf(request.query as Record<string, unknown>);
      const { signal } = leaving(reply);
      const read = () => feed.page({ after, limit: Math.min(limit, limits.pageSize), signal });
      const until = performance.now() + Math.min(waitMs, LONGEST_WAIT_MS);
      let page = await read();
      request.exchange.isLongPoll = page.events.length === 0 && waitMs > 0;
      while (page.events.length === 0) {
        if (!(await feed.head.waitPast(page.marker, until - performance.now(), signal))) break;
        page = await read();
      }
      const [first] = page.events;
      if (request.headers[LAG_HEADERS.request] !== undefined) {
        reply.header(LAG_HEADERS.answer, first ? await feed.countFrom(first, signal) : 0);
      }
      reply.type(`${BATCH}; charset=utf-8`).header('cache-control', 'no-store');
      return `[${page.events.map(({ text }) => text).join()}]`;
    },
  });
}

function queryOf(query: Record<string, unknown>): z.output<typeof Query> {
  const given = Object.entries(query)
    .filter(([, text]) => text !== '')
    .map(([name, text]) => [
      name,
      name !== 'after' && /^-?\d+$/.test(String(text)) ? Number(text) : text,
    ]);
  const { data, error } = Query.safeParse(Object.fromEntries(given));
  if (error) throw invalidInput(inputErrorsOf(error));
  return data;
}
