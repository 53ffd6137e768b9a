import { isOutage } from '#database/internal';
import { hasCode, type MessageStream } from '#messaging';
import type { FastifyReply } from 'fastify';
import { textOf, type Problem } from './problem.ts';
import { StreamedResponse } from './streamed-response.ts';

/** The content type of a subscription. */
export const EVENT_STREAM = 'text/event-stream';

const HEARTBEAT_MS = 10_000;
const RECONNECT_MS = 1000;

/** One event. JSON text has no line breaks, so its data is always one line. */
export function eventOf(name: string, json: string): string {
  return `event: ${name}\ndata: ${json}\n\n`;
}

/** Sends events, with heartbeats. The stream ends with a `complete` or a `problem` event. */
export async function sendEvents(
  reply: FastifyReply,
  open: () => Promise<{ events: MessageStream<string>; signal: AbortSignal }>,
  explain: (error: unknown) => Problem,
): Promise<void> {
  let output: StreamedResponse | undefined;
  let heartbeat: NodeJS.Timeout | undefined;
  const start = (signal: AbortSignal) => {
    const started = new StreamedResponse(reply, EVENT_STREAM, signal);
    started.writeIfIdle(`retry: ${RECONNECT_MS}\n`);
    heartbeat = setInterval(() => started.writeIfIdle(':\n\n'), HEARTBEAT_MS);
    return started;
  };
  try {
    const { events, signal } = await open();
    for await (const { message } of events.entries()) {
      const sending = (output ??= start(signal)).write(message);
      if (sending) await sending;
    }
    output?.end(eventOf('complete', 'null'));
  } catch (error) {
    // An EventSource gives up for good on any status but 200, and reconnects when a stream ends. So
    // an error that will pass is sent as a stream.
    if (!output && !passes(error)) throw error;
    output ??= start(AbortSignal.abort());
    output.end(eventOf('problem', textOf(explain(error))), { force: true });
  } finally {
    clearInterval(heartbeat);
  }
}

/** Whether the same request is likely to work in a moment. Overload is not: retries add to it. */
function passes(error: unknown): boolean {
  const reason = hasCode(error, 'unavailable') ? error.details?.reason : undefined;
  if (reason === 'shutdown' || reason === 'timeout') return true;
  return isOutage(error) || hasCode(error, 'updates-lost');
}
