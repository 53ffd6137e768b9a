import { setMaxListeners } from 'node:events';
import { getHeapStatistics } from 'node:v8';
import { Bulkhead, unavailable } from '#messaging/internal';
import type { Metrics } from '#telemetry';
import type { FastifyReply } from 'fastify';
import { BLOCK_BYTES, shareOf } from './byte-share.ts';

/** How much of the heap the subscribers' largest events may take. Each is there in several copies. */
const HEAP_FOR_EVENTS = 1 / 8;

/** The streams that a server has open, so that it can bound them, and end them when it stops. */
export class OpenStreams {
  readonly #places: Bulkhead;
  readonly #bytes: Bulkhead;
  readonly #open = new Set<AbortController>();
  #stopped: Error | undefined;

  constructor(max: number, metrics: Metrics) {
    const blocks = (getHeapStatistics().heap_size_limit * HEAP_FOR_EVENTS) / BLOCK_BYTES;
    this.#places = metrics.watch('streams', Bulkhead.giving(max));
    this.#bytes = metrics.watch('stream events', new Bulkhead(Math.floor(blocks)));
  }

  /** Counts a response as a stream. The controller aborts when its client leaves, or all stop. */
  admit(query: string, reply: FastifyReply): AbortController {
    if (this.#stopped) throw this.#stopped;
    const stream = leaving(reply);
    if (stream.signal.aborted) return stream;
    const leave = this.#places.tryEnter(query);
    if (!leave)
      throw unavailable('overload', `This node has no room for another stream of ${query}.`);
    this.#open.add(stream);
    reply.raw.on('close', () => {
      this.#open.delete(stream);
      leave();
    });
    return stream;
  }

  /**
   * Passes a subscriber's events on, or throws if the node has no room for one so large. A subscriber
   * keeps its first event and its latest for as long as it stays, so each counts with its largest.
   */
  metered(query: string, reply: FastifyReply): (event: string) => string {
    const grow = shareOf(this.#bytes, query, reply.raw);
    return (event) => {
      if (event.length <= BLOCK_BYTES || grow(event.length)) return event;
      throw unavailable('overload', `This node has no room for more large results of ${query}.`);
    };
  }

  stop(): void {
    this.#stopped = unavailable('shutdown', 'The service is stopping.');
    for (const stream of this.#open) stream.abort(this.#stopped);
  }
}

const connections = new WeakMap<object, AbortController>();

/** Like `leaving`, but one for all the requests of a connection, since a signal is costly to make. */
export function connectionLost(reply: FastifyReply): AbortSignal {
  const { socket } = reply.request.raw;
  let controller = connections.get(socket);
  if (!controller) {
    connections.set(socket, (controller = new AbortController()));
    // A client may send many requests before it reads an answer.
    setMaxListeners(0, controller.signal);
  }
  return leaving(reply, controller).signal;
}

/** Aborts if the client leaves before its response is complete. */
export function leaving(
  { raw }: FastifyReply,
  controller = new AbortController(),
): AbortController {
  const abort = () => {
    if (!raw.writableFinished) controller.abort(unavailable('cancelled', 'The client has left.'));
  };
  if (raw.destroyed) abort();
  else raw.on('close', abort);
  return controller;
}
