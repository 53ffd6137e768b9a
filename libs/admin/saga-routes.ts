import { z } from 'zod';
import { page, Text, type AdminParts, type Api } from './parts.ts';

const tags = ['sagas'];
const params = z.object({ id: z.guid() });

/** The routes that list sagas and scheduled messages, and retry or drop the latter. */
export function sagaRoutes(api: Api, { sagas, scheduler }: AdminParts): void {
  const ofType = z.strictObject({ ...page, type: Text.optional(), id: z.guid().optional() });
  const running = { tags, summary: 'List the running sagas', querystring: ofType };
  api.get('/sagas', { schema: running }, ({ query }) => sagas.page(query));

  const onlyStuck = z.strictObject({ ...page, stuck: z.stringbool().default(false) });
  const waiting = { tags, summary: 'List deadlines and commands', querystring: onlyStuck };
  api.get('/scheduled', { schema: waiting }, ({ query }) => scheduler.page(query));

  const retrying = { tags, summary: 'Try a failed message again', params };
  api.post('/scheduled/:id/retry', { schema: retrying }, async (request, reply) => {
    await scheduler.retry(request.params.id);
    return reply.code(204).send();
  });

  const dropping = { tags, summary: 'Drop a message', params };
  api.delete('/scheduled/:id', { schema: dropping }, async (request, reply) => {
    await scheduler.drop(request.params.id);
    return reply.code(204).send();
  });
}
