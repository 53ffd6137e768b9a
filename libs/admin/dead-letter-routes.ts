import { z } from 'zod';
import { viewOf } from './event-view.ts';
import { page, Text, Whole, type AdminParts, type Api } from './parts.ts';

const params = z.object({ name: z.string() });
const tags = ['dead letters'];

/** The routes that list, retry and evict dead letters. */
export function deadLetterRoutes(api: Api, { processors, store }: AdminParts): void {
  const lettersOf = ({ name }: { name: string }) => processors.control(name).deadLetters;

  const querystring = z.strictObject(page);
  const listing = { tags, summary: 'List the parked sequences', params, querystring };
  api.get('/processors/:name/dead-letters', { schema: listing }, async ({ params, query }) => {
    const { items, next } = await lettersOf(params).page(query);
    const sequences = items.map(({ size, first: { record, ...letter } }) => ({
      sequence: letter.sequence,
      size,
      first: { ...letter, event: viewOf(record, store) },
    }));
    return { items: sequences, next };
  });

  const body = z.strictObject({ sequence: Text.optional() }).nullish();
  const retrying = { tags, summary: 'Retry one parked sequence, or all', params, body };
  api.post('/processors/:name/dead-letters/retry', { schema: retrying }, ({ params, body }) =>
    lettersOf(params).retry({ ...body }),
  );

  const evicting = { tags, summary: 'Drop one letter', params: params.extend({ id: Whole }) };
  api.delete('/processors/:name/dead-letters/:id', { schema: evicting }, async (request, reply) => {
    await lettersOf(request.params).evict(request.params.id);
    return reply.code(204).send();
  });
}
