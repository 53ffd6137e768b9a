import { createHash, randomUUID } from 'node:crypto';
import { bounded, Loop, Registry, type Unregister } from '#messaging/internal';
import type { Logger } from '#telemetry';
import pg from 'pg';
import { Client } from './client.ts';
import { adviceOn } from './connection-advice.ts';
import type { DatabaseOptions } from './options.ts';
import { clientConfig } from './pool.ts';

const THROTTLE_MS = 20;
const CHECK_MS = 5000;

/**
 * Nudges between the nodes of a service: "there is news on this topic". They carry no data and
 * may be lost, as behind PgBouncer, so whoever listens also polls. They only make things faster.
 */
export class Signals {
  readonly #options: DatabaseOptions;
  readonly #log: Logger;
  readonly #channel: string;
  readonly #self = randomUUID();
  readonly #listeners = new Map<string, Registry<() => void>>();
  readonly #unsent = new Set<string>();
  readonly #loop: Loop;
  #client: pg.Client | undefined;
  #throttled = false;

  constructor(options: DatabaseOptions, log: Logger) {
    this.#options = options;
    this.#log = log;
    this.#channel = `myelin_${createHash('sha256').update(options.schema).digest('hex').slice(0, 16)}`;
    this.#loop = new Loop({
      round: () => this.#keepConnected(),
      onError: (err, failures) => {
        if (failures > 1) return;
        const advice = options.directUrl && adviceOn(err, options.directUrl, 'DATABASE_DIRECT_URL');
        log.warn({ err, advice }, 'Cannot listen to other nodes; polling meanwhile.');
      },
    });
  }

  /** Starts to hear and tell other nodes. */
  start(): void {
    if (this.#options.listen !== false) this.#loop.start();
  }

  /** Whether other nodes' signals reach this one, so that its polls are only for one that gets lost. @internal */
  get isListening(): boolean {
    return this.#client !== undefined;
  }

  /** Hears of a topic, which is one word, from this node and from others. */
  on(topic: string, listener: () => void): Unregister {
    const listeners = this.#listeners.get(topic) ?? new Registry();
    this.#listeners.set(topic, listeners);
    return listeners.add(listener);
  }

  /** Tells this node at once, and the others soon. Call it after the commit, never inside one. */
  send(topic: string): void {
    this.#deliver(topic);
    this.#unsent.add(topic);
    if (!this.#throttled) void this.#flush();
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
    const client = this.#client;
    this.#client = undefined;
    if (!client) return;
    await this.#notify(client);
    await bounded(() => client.end(), 'Closing', { timeoutMs: 500 }).catch(() => drop(client));
  }

  #deliver(topic: string): void {
    for (const listener of this.#listeners.get(topic)?.items ?? []) {
      try {
        listener();
      } catch (err) {
        // The sender has committed, and must not be told that it failed.
        this.#log.error({ err, topic }, 'A listener for signals failed.');
      }
    }
  }

  async #flush(): Promise<void> {
    if (!this.#client || this.#unsent.size === 0) return;
    this.#throttled = true;
    await this.#notify(this.#client);
    setTimeout(() => {
      this.#throttled = false;
      void this.#flush();
    }, THROTTLE_MS).unref();
  }

  async #notify(client: pg.Client): Promise<void> {
    if (this.#unsent.size === 0) return;
    const payload = [this.#self, ...this.#unsent].join(' ');
    this.#unsent.clear();
    const notify = () => client.query('select pg_notify($1, $2)', [this.#channel, payload]);
    await this.#promptly(client, notify).catch(() => undefined);
  }

  async #keepConnected(): Promise<number> {
    const connected = this.#client;
    if (connected) {
      await this.#promptly(connected, () => connected.query(''));
      return CHECK_MS;
    }
    const { url, directUrl = url, listen } = this.#options;
    const client = new Client(clientConfig({ ...this.#options, url: directUrl }));
    client.on('error', () => {
      drop(client);
      if (this.#client !== client) return;
      this.#client = undefined;
      this.#loop.wake();
    });
    client.on('notification', ({ payload = '' }) => {
      const [sender, ...topics] = payload.split(' ');
      if (sender !== this.#self) for (const topic of topics) this.#deliver(topic);
    });
    await client.connect();
    if (!listen && (await this.#promptly(client, () => isPooled(client)))) {
      this.#log.warn(
        'Postgres is behind a pooler, where LISTEN is unreliable, so nodes poll for each other’s work. Set DATABASE_DIRECT_URL, or DATABASE_LISTEN to true for a pooler in session mode or false to accept this.',
      );
      void this.#loop.stop();
      await this.#promptly(client, () => client.end());
      return CHECK_MS;
    }
    await this.#promptly(client, () => client.query(`listen ${this.#channel}`));
    this.#client = client;
    // Anything may have happened while nobody listened.
    for (const topic of this.#listeners.keys()) this.#deliver(topic);
    if (!this.#throttled) void this.#flush();
    return CHECK_MS;
  }

  async #promptly<Result>(client: pg.Client, query: () => Promise<Result>): Promise<Result> {
    try {
      return await bounded(query, 'Signalling', { timeoutMs: this.#options.connectTimeoutMs });
    } catch (error) {
      drop(client);
      throw error;
    }
  }
}

// A pooler makes up the process id that it announces to a client, having no one backend to name.
export async function isPooled(client: pg.Client): Promise<boolean> {
  const { rows } = await client.query<{ pid: number }>('select pg_backend_pid() as pid');
  return rows[0]?.pid !== (client as pg.Client & { processID: number }).processID;
}

function drop(client: pg.Client): void {
  client.connection.stream.destroy();
}
