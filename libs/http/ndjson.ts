import type { MessageStream } from '#messaging';
import type { FastifyReply } from 'fastify';
import { textOf, type Problem } from './problem.ts';
import { StreamedResponse } from './streamed-response.ts';

/** The content type of a streamed list. */
export const NDJSON = 'application/x-ndjson';

/**
 * Sends a line for each row. A failure before the first is thrown, and gets its status. A later one
 * is a last line `{"error": …}`, and then a connection that is cut instead of ended.
 */
export async function sendLines(
  reply: FastifyReply,
  lines: MessageStream<string>,
  signal: AbortSignal,
  explain: (error: unknown) => Problem,
): Promise<void> {
  let output: StreamedResponse | undefined;
  try {
    for await (const line of lines) {
      output ??= new StreamedResponse(reply, NDJSON, signal);
      const waiting = output.write(`${line}\n`);
      if (waiting) await waiting;
    }
    (output ?? new StreamedResponse(reply, NDJSON, signal)).end();
  } catch (error) {
    if (!output) throw error;
    output.cut(`{"error":${textOf(explain(error))}}\n`);
  }
}
