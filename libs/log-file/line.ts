import { parseJson } from '#conversion/internal';
import type { EventRecord } from '#event-store';
import { inputErrorsOf, invalidInput, isPlainText, limits } from '#messaging/internal';
import { z } from 'zod';

/** An event as a line has it. Its position is the one that it had where it was exported. */
export interface Entry extends Omit<EventRecord, 'position' | 'tags'> {
  readonly position: number | undefined;
  readonly tags: readonly string[] | undefined;
  readonly correlationId: string | undefined;
}

const IndexKey = z.string().max(limits.tagLength).refine(isPlainText, 'Holds a control character');

/** Databases write a space for the `T`, and an offset such as `+01` or `+0100`. */
const asIso = (time: string) =>
  time
    .replace(/^(.{10}) /, '$1T')
    .replace(
      /(:\d\d[.\d]*[+-]\d\d)(\d\d)?$/,
      (_, start: string, minutes = '00') => `${start}:${String(minutes)}`,
    );

const Line = z.strictObject({
  position: z.int().positive().optional(),
  id: z.guid('Expected a UUID'),
  name: IndexKey.min(1),
  version: z.int32().positive().default(1),
  time: z
    .string()
    .overwrite(asIso)
    .pipe(z.iso.datetime({ offset: true, error: 'Expected a time such as 2030-01-31T09:00:00Z' })),
  tags: z
    .array(IndexKey.regex(/^[^:]+:/, 'Expected key:value'))
    .max(limits.tagsPerAppend)
    // The store adds one of its own for each subject whose personal data an event has.
    .refine(
      (tags) => tags.filter((tag) => !tag.startsWith('myelin.')).length <= limits.tagsPerEvent,
      `Too big: expected at most ${limits.tagsPerEvent}`,
    )
    .optional(),
  metadata: z.object({ correlationId: IndexKey.optional() }).catchall(z.string()).nullish(),
  payload: z.unknown().optional(),
  format: IndexKey.min(1).optional(),
  data: z.base64().optional(),
});

/** An event as a line of NDJSON. Its metadata and payload are the stored text, never parsed. */
export function lineOf({
  position,
  id,
  name,
  version,
  time,
  tags,
  metadata,
  format,
  content,
}: EventRecord): string {
  const head = JSON.stringify({ position, id, name, version, time, tags }).slice(0, -1);
  const tail =
    typeof content === 'string'
      ? `"payload":${content}`
      : `"format":${JSON.stringify(format)},"data":"${Buffer.from(content).toString('base64')}"`;
  // In JSON a line break can only be white space.
  return `${head},${`"metadata":${metadata},${tail}`.replace(/[\r\n]/g, ' ')}}\n`;
}

/** Reads a line, or throws what is wrong with it. Whatever Postgres could refuse is refused here. */
export function entryOf(text: string): Entry {
  const json = parseJson(text, { subject: 'It', depth: limits.nestingDepth + 1 });
  const { data: line, error } = Line.safeParse(json);
  if (error) throw invalidInput(inputErrorsOf(error), 'It');
  const { position, id, name, version, tags, payload, format = 'text', data } = line;
  if (
    (format === 'text') === (payload === undefined) ||
    (format === 'text') !== (data === undefined)
  ) {
    refuse('payload', 'Give either this, or `format` and `data`');
  }
  const time = new Date(line.time).toISOString();
  if (!/^(?!0000)\d/.test(time)) refuse('time', 'Expected a year from 1 to 9999');
  if (tags && new Set(tags).size < tags.length) refuse('tags', 'One is given more than once');
  // Not the parsed copy, whose keys are in another order.
  const metadata = JSON.stringify((json as typeof line).metadata ?? {});
  const content = data === undefined ? JSON.stringify(payload) : Buffer.from(data, 'base64');
  const bytes = Buffer.byteLength(content) + Buffer.byteLength(metadata);
  if (bytes > limits.eventBytes)
    refuse('payload', `The event has ${bytes} bytes; the limit is ${limits.eventBytes}`);
  const correlationId = line.metadata?.correlationId;
  return { position, id, name, version, time, tags, metadata, correlationId, format, content };
}

function refuse(path: string, message: string): never {
  throw invalidInput([{ path, message }], 'It');
}
