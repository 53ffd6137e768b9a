import { z } from 'zod';
import { viewOf } from './event-view.ts';
import { page, Text, Whole, type AdminParts, type Api } from './parts.ts';

const many = (one: z.ZodString) =>
  z
    .union([one, z.array(one)])
    .optional()
    .transform((given) => [given ?? []].flat());

const querystring = z
  .strictObject({
    ...page,
    before: Whole.optional().describe('Exclusive.'),
    order: z.enum(['oldest-first', 'newest-first']).default('oldest-first'),
    type: many(Text).describe('Any of these.'),
    tag: many(Text.regex(/:/, 'Expected key:value')).describe('All of these, each `key:value`.'),
    correlationId: Text.optional(),
  })
  .refine(
    ({ correlationId, before, order }) =>
      correlationId === undefined || (before === undefined && order === 'oldest-first'),
    { path: ['correlationId'], message: 'A chain is read oldest first, without `before`' },
  );

/** The route that browses the log. */
export function eventRoutes(api: Api, { store }: AdminParts): void {
  const schema = { tags: ['events'], summary: 'Browse the log', querystring };
  api.get('/events', { schema }, async ({ query }) => {
    const { after, before, limit, order, correlationId } = query;
    const criterion = { types: query.type, tags: query.tag };
    const upTo = before === undefined ? undefined : Math.max(0, before - 1);
    const read = { criteria: [criterion], after, upTo, limit, backwards: order === 'newest-first' };
    const { records, full } = correlationId
      ? await store.readChainPage(correlationId, criterion, read)
      : await store.read({ ...read, staysSealed: true });
    return {
      items: records.map((record) => viewOf(record, store)),
      head: await store.index.head(),
      ...(full && records.length < limit && { cutShort: true }),
    };
  });
}
