import type { Criteria } from '#event-store';
import { listTags } from '#messaging/internal';
import { z } from 'zod';
import { Text, Whole, type AdminParts, type Api } from './parts.ts';

const Criterion = z.strictObject({
  types: z.array(Text).default([]).describe('Any of these.'),
  tags: z
    .union([z.array(Text.regex(/:/, 'Expected key:value')), z.record(Text.regex(/^[^:]*$/), Text)])
    .default([])
    .describe('All of these, each `key:value`.'),
});

const Reset = z.strictObject({
  to: z
    .union(
      [
        z.enum(['tail', 'head']),
        z.strictObject({ position: z.int().min(0) }),
        z.strictObject({
          time: z.iso.datetime({ offset: true }).transform((text) => new Date(text)),
        }),
      ],
      'Expected "tail", "head", {position} or {time} in ISO 8601',
    )
    .optional(),
  criteria: z.union([Criterion, z.array(Criterion).min(1)]).optional(),
  context: z.unknown().optional().describe('For the reset handlers.'),
  batchSize: z.union([z.int().min(1), z.literal('all')]).optional(),
  clearDeadLetters: z.boolean().optional(),
});

const params = z.object({ name: z.string() });
const tags = ['processors'];

/** The routes that show processors, and pause, reset, rebuild, split and merge them. */
export function processorRoutes(api: Api, { processors }: AdminParts): void {
  api.get('/processors', { schema: { tags, summary: 'List the processors' } }, async () => ({
    items: await processors.statuses(),
  }));

  api.get('/processors/:name', { schema: { tags, summary: 'Show one', params } }, (request) =>
    processors.control(request.params.name).status(),
  );

  for (const action of ['pause', 'resume'] as const) {
    const schema = { tags, summary: `${action} on every node`, params };
    api.post(`/processors/:name/${action}`, { schema }, async (request) => {
      const control = processors.control(request.params.name);
      await control[action]();
      return control.status();
    });
  }

  const resetting = { tags, summary: 'Reset, and start a replay', params, body: Reset.nullish() };
  api.post('/processors/:name/reset', { schema: resetting }, async ({ params, body }) => {
    const control = processors.control(params.name);
    await control.reset({
      ...body,
      criteria: body?.criteria && criteriaOf([body.criteria].flat()),
    });
    return control.status();
  });

  const rebuilding = {
    tags,
    summary: 'Build its projections anew, beside the live tables',
    params,
  };
  api.post('/processors/:name/rebuild', { schema: rebuilding }, async ({ params }) => {
    const control = processors.control(params.name);
    await control.rebuild();
    return control.status();
  });

  const cancelling = { tags, summary: 'Cancel its rebuild', params };
  api.delete('/processors/:name/rebuild', { schema: cancelling }, async ({ params }) => {
    const control = processors.control(params.name);
    await control.cancelRebuild();
    return control.status();
  });

  for (const action of ['split', 'merge', 'release'] as const) {
    const schema = { tags, summary: `${action} a segment`, params: params.extend({ id: Whole }) };
    api.post(`/processors/:name/segments/:id/${action}`, { schema }, async (request) => {
      const control = processors.control(request.params.name);
      await control[action](request.params.id);
      return control.status();
    });
  }
}

function criteriaOf(items: readonly z.output<typeof Criterion>[]): Criteria {
  return items.map(({ types, tags }) => ({
    types,
    tags: Array.isArray(tags) ? tags : listTags(tags),
  }));
}
