import type { MessageStream } from '#messaging';
import type { FastifyReply } from 'fastify';
import { Outlet } from './outlet.ts';
import { textOf, type Problem } from './problem.ts';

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
  let outlet: Outlet | undefined;
  try {
    for await (const line of lines) {
      outlet ??= new Outlet(reply, NDJSON, signal);
      const waiting = outlet.write(`${line}\n`);
      if (waiting) await waiting;
    }
    (outlet ?? new Outlet(reply, NDJSON, signal)).end();
  } catch (error) {
    if (!outlet) throw error;
    outlet.cut(`{"error":${textOf(explain(error))}}\n`);
  }
}
