import { decode, encodingOf } from '#conversion/internal';
import { FrameworkError } from '#messaging';

/** Well above the largest event, however it is escaped and encoded. */
const MOST_LINE_BYTES = 16 * 1024 * 1024;

const NEWLINES: Readonly<Record<string, readonly number[]>> = {
  'utf-16le': [10, 0],
  'utf-16be': [0, 10],
  'utf-32le': [10, 0, 0, 0],
  'utf-32be': [0, 0, 0, 10],
};

/** Some whole lines of a text. */
export interface Lines {
  /** The number of the first, counted from 1. */
  readonly first: number;
  readonly texts: readonly string[];
}

/** The error for one line of a file. */
export function badLine(line: number, fault: string): FrameworkError {
  return new FrameworkError('invalid-request', `Line ${line}: ${fault}`, { details: { line } });
}

/** The lines of a stream in UTF-8, UTF-16 or UTF-32. Bytes that are not valid are an error. */
export async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Lines, void> {
  let rest = Buffer.alloc(0);
  let encoding: string | undefined;
  let first = 1;
  for await (const chunk of chunks) {
    rest = Buffer.concat([rest, chunk]);
    if (!encoding && rest.length < 4) continue;
    encoding ??= encodingOf(rest);
    const end = endOfLastLine(rest, encoding);
    if (end > 0) {
      const texts = split(rest.subarray(0, end), encoding, first).slice(0, -1);
      yield { first, texts };
      first += texts.length;
      rest = rest.subarray(end);
    }
    if (rest.length > MOST_LINE_BYTES)
      throw badLine(first, 'It is too long. Put each event on a line of its own.');
  }
  yield { first, texts: split(rest, encoding ?? encodingOf(rest), first) };
}

/** Where the last complete line ends, or 0. */
function endOfLastLine(bytes: Buffer, encoding: string): number {
  const newline = Buffer.from(NEWLINES[encoding] ?? [10]);
  let at = bytes.lastIndexOf(newline);
  // Halves of two wide characters can look like one.
  while (at > 0 && at % newline.length !== 0) at = bytes.lastIndexOf(newline, at - 1);
  return at < 0 ? 0 : at + newline.length;
}

function split(bytes: Buffer, encoding: string, first: number): string[] {
  const text = decode(bytes, encoding);
  if (text !== undefined) return text.split('\n');
  // Lines come off the end until the rest is valid. The last to come off is the first bad one.
  for (let valid = bytes; ;) {
    valid = valid.subarray(0, endOfLastLine(valid.subarray(0, -1), encoding));
    const before = decode(valid, encoding)?.split('\n').length;
    if (before)
      throw badLine(
        first + before - 1,
        `It is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`,
      );
  }
}
