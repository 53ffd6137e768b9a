import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { Entry } from './line.ts';

const NULL = '\\N';

// No value has a tab or a line break: JSON escapes them, and the other fields may not hold them.
const escaped = (text: string) => (text.includes('\\') ? text.replaceAll('\\', '\\\\') : text);

/** A line's row of the staging table, in the text format of `COPY`. */
export function copyRowOf(line: number, entry: Entry, tags: readonly string[]): string {
  const {
    position = NULL,
    id,
    time,
    version,
    name,
    correlationId,
    metadata,
    format,
    content,
  } = entry;
  // A JSON string without control characters is also an element of a Postgres array.
  const array = `{${JSON.stringify(tags).slice(1, -1)}}`;
  const correlation = correlationId === undefined ? NULL : escaped(correlationId);
  const contents =
    typeof content === 'string'
      ? `${escaped(content)}\t${NULL}\t${NULL}`
      : `${NULL}\t${escaped(format)}\t\\\\x${Buffer.from(content).toString('hex')}`;
  return `${line}\t${position}\t${id}\t${time}\t${version}\t${escaped(name)}\t${escaped(array)}\t${correlation}\t${escaped(metadata)}\t${contents}\n`;
}

/** Sends rows from `copyRowOf` to a table. */
export function copyInto(
  session: pg.Client,
  table: string,
  rows: AsyncIterable<string>,
): Promise<void> {
  return pipeline(rows, session.query(copyFrom(`copy ${table} from stdin`)));
}
