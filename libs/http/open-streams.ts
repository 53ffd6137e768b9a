import { unavailable, type Bulkhead } from '#messaging/internal';
import type { FastifyReply } from 'fastify';

/** The streams that a server has open, so that it can bound them, and end them when it stops. */
export class OpenStreams {
  readonly #places: Bulkhead;
  readonly #open = new Set<AbortController>();
  #stopped: Error | undefined;

  constructor(places: Bulkhead) {
    this.#places = places;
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

  stop(): void {
    this.#stopped = unavailable('shutdown', 'The service is stopping.');
    for (const stream of this.#open) stream.abort(this.#stopped);
  }
}

/** Aborts if the client leaves before its response is complete. */
export function leaving({ raw }: FastifyReply): AbortController {
  const controller = new AbortController();
  const abort = () => {
    if (!raw.writableFinished) controller.abort(unavailable('cancelled', 'The client has left.'));
  };
  if (raw.destroyed) abort();
  else raw.on('close', abort);
  return controller;
}
