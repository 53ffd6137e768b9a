import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { bounded } from '#messaging/internal';
import type { FastifyReply } from 'fastify';

/** A client that takes nothing for this long is dropped. */
const STALL_MS = 15_000;
const LAST_WRITE_MS = 1000;
const CHUNK_LENGTH = 32 * 1024;

/** A response that is written bit by bit, no faster than its client reads. */
export class StreamedResponse {
  readonly #response: ServerResponse;
  readonly #signal: AbortSignal;
  #pending = '';

  /** Sends the headers. `signal` cuts a wait for the client short. */
  constructor(reply: FastifyReply, contentType: string, signal: AbortSignal) {
    reply.header('content-type', contentType);
    reply.header('cache-control', 'no-store');
    reply.header('x-accel-buffering', 'no');
    reply.hijack();
    this.#response = reply.raw.writeHead(200, reply.getHeaders() as OutgoingHttpHeaders);
    this.#signal = signal;
  }

  /** Adds text, which leaves with whatever follows in the same turn. Gives a promise to wait for. */
  write(text: string): Promise<void> | undefined {
    if (this.#pending === '') setImmediate(() => this.#flush());
    this.#pending += text;
    return this.#pending.length >= CHUNK_LENGTH || this.backedUp ? this.#send() : undefined;
  }

  /** Sends text that is only worth sending to a client that is up to date. */
  writeIfIdle(text: string): void {
    if (this.backedUp) return;
    this.#pending += text;
    this.#flush();
  }

  /** Whether the client is behind. */
  get backedUp(): boolean {
    return this.#response.writableNeedDrain;
  }

  /** Ends the response properly. With `force`, a client that is behind is dropped instead. */
  end(text = '', { force = false } = {}): void {
    if (force && this.backedUp) return this.#drop();
    this.#response.setTimeout(STALL_MS);
    this.#response.end(this.#pending + text);
    this.#pending = '';
  }

  /** Says a last word, and cuts the connection so that no client can take this for the end. */
  cut(text: string): void {
    if (this.backedUp) return this.#drop();
    this.#response.setTimeout(LAST_WRITE_MS);
    this.#response.write(this.#pending + text, () => this.#response.destroy());
    this.#pending = '';
  }

  async #send(): Promise<void> {
    this.#flush();
    if (this.backedUp) {
      const drained = () => new Promise<void>((resolve) => this.#response.once('drain', resolve));
      await bounded(drained, 'The client', { timeoutMs: STALL_MS, signal: this.#signal });
    }
    // A fast source with a fast client would never let another request in.
    await nextTurn();
  }

  // By a reset: after an orderly close the system would go on holding what the client has not read.
  #drop(): void {
    this.#response.socket?.resetAndDestroy();
    this.#response.destroy();
  }

  #flush(): void {
    if (this.#pending !== '' && !this.#response.destroyed) this.#response.write(this.#pending);
    this.#pending = '';
  }
}
