import type { EventRecord } from '#event-store';
import { bounded, FrameworkError, Loop, Registry } from '#messaging/internal';
import { positionOf, tokenAt } from '#processors/internal';
import type { Place, ProcessorOptions, Token } from '#processors/internal';
import { recordOf } from './record.ts';
import type { Cursor, Reader, Transport } from './transport.ts';

type Source = ReturnType<NonNullable<ProcessorOptions['source']>['open']>;

/** The transport is read on while less than this waits to be stored. */
const READ_AHEAD = { messages: 2000, bytes: 4 * 1024 * 1024 };
const IDLE_MS = 60_000;
/** A scrape waits 1.5 s for all processors' gauges, and must not lose them to one silent producer. */
const LAG_TIMEOUT_MS = 1000;
/** After a failure to ask for the lag, statuses go by that failure for this long. */
const LAG_RETRY_MS = 2000;

/** The records that have been read and not yet handled, and the loop that reads more. */
class ReadAhead {
  /** In order of position, with no gap. */
  entries: { readonly record: EventRecord; readonly cursor: Cursor }[] = [];
  /** Why the last read failed, until one succeeds. */
  failure: Error | undefined;
  readonly loop: Loop;
  #reader: Reader | undefined;

  constructor(token: Token, transport: Transport, onNews: () => void) {
    const cursor = { ...cursorOf(token) };
    let position = positionOf(token);
    this.loop = new Loop({
      round: async (signal) => {
        if (this.#isFull()) return IDLE_MS;
        this.#reader ??= transport.open({ ...cursor });
        for (const received of await this.#reader.next(signal)) {
          this.entries.push({ record: recordOf(received, ++position), cursor: received.cursor });
          Object.assign(cursor, received.cursor);
        }
        this.failure = undefined;
        onNews();
        return 0;
      },
      onError: (error) => {
        this.failure = error as Error;
        this.#close();
        onNews();
      },
    }).start();
  }

  async stop(): Promise<void> {
    await this.loop.stop();
    this.#close();
  }

  #close(): void {
    this.#reader?.close();
    this.#reader = undefined;
  }

  #isFull(): boolean {
    const bytes = this.entries.reduce((sum, { record }) => sum + record.content.length, 0);
    return this.entries.length >= READ_AHEAD.messages || bytes >= READ_AHEAD.bytes;
  }
}

/**
 * A transport as a processor's source. The token's position counts the messages, and its mark is the
 * transport's cursor. So the cursor commits with what the messages up to it have stored.
 */
export class InboxSource implements Source {
  readonly decode: Source['decode'];
  readonly #transport: Transport;
  readonly #listeners = new Registry<() => void>();
  #ahead: ReadAhead | undefined;
  #lagFailure: { error: Error; until: number } | undefined;

  constructor(transport: Transport, decode: Source['decode']) {
    this.#transport = transport;
    this.decode = decode;
  }

  tokenAt(place: Place): Promise<Token> {
    if (place === 'tail') return Promise.resolve(tokenAt(0));
    const message = 'An inbox is reset only to the tail. It then drops what it has stored before.';
    return Promise.reject(new FrameworkError('operation-refused', message));
  }

  // Positions go on rising after a reset, because dead letters are kept in the order of their
  // positions.
  rewind(token: Token): Token {
    return tokenAt(positionOf(token));
  }

  next(token: Token, limit: number): ReturnType<Source['next']> {
    const wake = () => this.#listeners.items.forEach((listener) => listener());
    const ahead = (this.#ahead ??= new ReadAhead(token, this.#transport, wake));
    const position = positionOf(token);
    ahead.entries = ahead.entries.filter(({ record }) => record.position > position);
    ahead.loop.wake();
    const entries = ahead.entries.slice(0, limit);
    if (entries.length === 0)
      return ahead.failure ? Promise.reject(ahead.failure) : Promise.resolve(undefined);
    return Promise.resolve({
      records: entries.map(({ record }) => record),
      tokenAfter(count) {
        const mark = { ...cursorOf(token) };
        for (const { cursor } of entries.slice(0, count)) Object.assign(mark, cursor);
        return { ...tokenAt(position + count), mark };
      },
    });
  }

  async lagOf(_: number, token: Token = tokenAt(0)): Promise<{ events: number; seconds: number }> {
    // A producer that says nothing would otherwise slow every status and every scrape.
    if (this.#lagFailure && performance.now() < this.#lagFailure.until)
      throw this.#lagFailure.error;
    const asking = new AbortController();
    try {
      const ask = () => this.#transport.lag(cursorOf(token), asking.signal);
      const { events, oldestMs } = await bounded(ask, 'Asking', { timeoutMs: LAG_TIMEOUT_MS });
      return { events, seconds: Math.max(0, (Date.now() - oldestMs) / 1000) || 0 };
    } catch (error) {
      this.#lagFailure = { error: error as Error, until: performance.now() + LAG_RETRY_MS };
      throw error;
    } finally {
      asking.abort();
    }
  }

  onNews(listener: () => void): void {
    this.#listeners.add(listener);
  }

  forget(): void {
    void this.#ahead?.stop();
    this.#ahead = undefined;
  }
}

function cursorOf({ mark = {} }: Token): Cursor {
  return mark as Cursor;
}
