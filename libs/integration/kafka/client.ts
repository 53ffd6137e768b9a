import { randomInt } from 'node:crypto';
import { bounded, messageOf, unavailable } from '#messaging/internal';
import type * as Kafka from '@platformatic/kafka';
import { loadLibrary, type Library } from './library.ts';
import type { KafkaOptions } from './settings.ts';

/** How long a broker may say nothing. */
const TIMEOUT_MS = 10_000;

/** Asking again would be of no use: the broker will never take this. */
const REFUSALS = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE|INVALID_RECORD)$/;

/**
 * A client that is made when it is needed, and dropped at any failure. The processor tries again, from
 * its token. So no retry of the client's own can overtake another, and no stale leader is kept.
 */
export class LazyClient<Client extends Kafka.Producer | Kafka.Base> {
  readonly #options: KafkaOptions;
  readonly #make: (library: Library, options: Kafka.BaseOptions) => Client;
  #client: Client | undefined;

  constructor(
    options: KafkaOptions,
    make: (library: Library, options: Kafka.BaseOptions) => Client,
  ) {
    this.#options = options;
    this.#make = make;
  }

  /** Runs `work` with the client. `task` ends the sentence "Kafka has failed to". */
  async use<Result>(
    task: string,
    work: (client: Client, library: Library) => Promise<Result>,
    signal: AbortSignal,
  ): Promise<Result> {
    const library = await loadLibrary();
    signal.throwIfAborted();
    const client = (this.#client ??= this.#connect(library));
    try {
      return await bounded(() => work(client, library), 'It', { timeoutMs: TIMEOUT_MS, signal });
    } catch (error) {
      if (this.#client === client) this.close();
      const causes = causesOf(error);
      const message = `Kafka has failed to ${task}. ${[...new Set(causes.map(messageOf))].join(' ')}`;
      const isRefusal = causes.some((cause) => REFUSALS.test(String(cause.apiId)));
      throw isRefusal ? new Error(message) : unavailable('remote', message);
    }
  }

  #connect(library: Library): Client {
    const { client: options } = this.#options;
    // A client asks only the first address that takes a connection, even if that then says nothing.
    const addresses = options.bootstrapBrokers as Kafka.Broker[];
    const first = randomInt(addresses.length);
    const client = this.#make(library, {
      ...options,
      bootstrapBrokers: [...addresses.slice(first), ...addresses.slice(0, first)],
      retries: 0,
      // The broker gives up on its replicas first, so that it can say so.
      timeout: TIMEOUT_MS - 2000,
      requestTimeout: TIMEOUT_MS,
    });
    // A connection that is reset in its handshake emits a second error, which would end the process.
    client.connections.on('connecting', ({ connection }) =>
      connection.on('error', () => undefined),
    );
    return client;
  }

  close(): void {
    const client = this.#client;
    this.#client = undefined;
    const sockets = [...(client?.connections ?? [])].map(([, { socket }]) => socket);
    client?.close().catch(() => undefined);
    // A close waits for unsent bytes, which a silent broker never takes.
    for (const socket of sockets) socket.destroy();
  }
}

/** The client wraps what went wrong in errors that only say which step it was in. */
function causesOf(error: unknown): (Error & { apiId?: string })[] {
  if (!(error instanceof Error)) return [];
  if (error instanceof AggregateError) return error.errors.flatMap(causesOf);
  return [error, ...causesOf(error.cause)];
}
