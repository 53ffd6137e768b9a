import { FrameworkError } from '#messaging';
import { z } from 'zod';
import { page, type AdminParts, type Api } from './parts.ts';

const tags = ['traces'];

/** A form sends a field that is not filled in as empty. */
const optional = <Schema extends z.ZodType>(schema: Schema) =>
  z.preprocess((given) => (given === '' ? undefined : given), schema.optional());

const querystring = z.strictObject({
  name: z.string().optional().describe('Part of the name of any span.'),
  status: optional(z.enum(['ok', 'error'])),
  minMs: optional(
    z
      .string()
      .regex(/^\d+(\.\d+)?$/, 'Expected milliseconds')
      .transform(Number),
  ),
  chores: z.stringbool().optional().describe('False leaves out batches and housekeeping.'),
  limit: page.limit,
});

const params = z.object({
  traceId: z.string().regex(/^[\da-f]{32}$/i, 'Expected 32 hexadecimal digits'),
});

/** The routes that show the traces that this node keeps in memory. */
export function traceRoutes(api: Api, { recentTraces }: AdminParts): void {
  const listing = { tags, summary: 'List this node’s recent traces', querystring };
  api.get('/traces', { schema: listing }, ({ query }) => ({
    items: recentTraces?.list(query) ?? [],
  }));

  const showing = { tags, summary: 'Show one, with its log lines', params };
  api.get('/traces/:traceId', { schema: showing }, ({ params }) => {
    const trace = recentTraces?.get(params.traceId.toLowerCase());
    if (trace) return trace;
    const reason = recentTraces
      ? 'This node does not have the trace. It may be too old, or have run on another node.'
      : 'This node keeps no traces. TRACE_BUFFER_BYTES makes it.';
    throw new FrameworkError('not-found', reason);
  });
}
