import { allEvents, type EventStore } from '#event-store';
import { FrameworkError, limits, Wakeup, type UnitOfWork } from '#messaging/internal';
import type { Decode, Place, Source, Stretch } from '../source.ts';
import { advance, positionOf, replayOf, tokenAt, type Token } from '../tokens/token.ts';
import type { WindowReader } from './window-reader.ts';
import { openWindow, type Consumer, type Window } from './window.ts';

const WINDOWS_KEPT = 4;
/** How long the head is taken to be unchanged when no signal says otherwise. */
const TRUST_HEAD_MS = 200;
/** How long a read waits for a segment that still needs the window which it would push out. */
const STRAGGLER_WAIT_MS = 100;

/**
 * The one reader of the log for a processor's segments on this node. They take from a few shared
 * windows, so nothing is read that nobody asks for, and one that falls behind rereads by itself.
 */
export class LogSource implements Source {
  readonly decode: Decode;
  readonly #store: EventStore;
  readonly #consumers: () => readonly Consumer[];
  readonly #reader: WindowReader;
  readonly #span: number;
  /** Where each segment last asked from, by its id. */
  readonly #places = new Map<number | undefined, number>();
  /** The window that each segment last took from. Its batch keeps that alive, shared or not. */
  readonly #inUse = new Map<number | undefined, Window>();
  readonly #moved = new Wakeup();
  #windows: Window[] = [];
  #reading: Promise<void> | undefined;
  #head = { position: 0, trustedUntil: 0 };
  /** Where the last window ended, if it was the head of the log that ended it. */
  #levelAt: number | undefined;
  #recordBytes = 1;

  /** A window is as many pages as it takes to fill a batch. */
  constructor(
    store: EventStore,
    consumers: () => readonly Consumer[],
    batchSize: number,
    reader: WindowReader,
  ) {
    this.#reader = reader;
    this.#span = Math.ceil(batchSize / limits.pageSize) * limits.pageSize;
    this.decode = (record, interest) => store.decoder.decode(record, interest);
    this.#store = store;
    this.#consumers = consumers;
    reader.budget.add(() => {
      const held = new Set([...this.#windows, ...this.#inUse.values()]);
      return [...held].reduce((sum, { bytes }) => sum + bytes, 0);
    });
  }

  async tokenAt(place: Place): Promise<Token> {
    const { index } = this.#store;
    if (place === 'tail') return tokenAt(0);
    if (place === 'head') return tokenAt(await index.head());
    if ('time' in place) return tokenAt(await index.positionBefore(place.time));
    const head = await index.head();
    if (place.position <= head) return tokenAt(place.position);
    const message = `Position ${place.position} is past the head of the log, which is ${head}.`;
    throw new FrameworkError('invalid-request', message);
  }

  async lagOf(after: number): Promise<{ events: number; seconds: number }> {
    const { records, marker } = await this.#store.read({ criteria: allEvents, after, limit: 1 });
    const waitedMs = records[0] ? Date.now() - Date.parse(records[0].time) : 0;
    return { events: Math.max(0, marker.position - after), seconds: Math.max(0, waitedMs / 1000) };
  }

  async next(token: Token, limit: number, unit?: UnitOfWork): Promise<Stretch | undefined> {
    const after = positionOf(token);
    const segment = token.shares[0]?.id;
    this.#places.set(segment, after);
    this.#inUse.delete(segment);
    this.#dropPassed();
    this.#moved.wake();
    const window = unit ? await this.#read(after, unit) : await this.#shared(after);
    if (!window || window.upTo <= after) return undefined;
    this.#inUse.set(segment, window);
    // A batch ends where the replay does, so that status handlers run at that very point.
    const upTo = Math.min(window.upTo, replayOf(token)?.until ?? Infinity);
    const due = window.records.filter(({ position }) => position > after && position <= upTo);
    return {
      records: due.slice(0, limit),
      era: window.era,
      tokenAfter: (count) => advance(token, (due[count]?.position ?? upTo + 1) - 1),
    };
  }

  onNews(listener: () => void): void {
    this.#store.onNewEvents(() => {
      this.#head = { position: 0, trustedUntil: 0 };
      listener();
    });
  }

  forget(): void {
    this.#places.clear();
    this.#inUse.clear();
    this.#windows = [];
    this.#head = { position: 0, trustedUntil: 0 };
  }

  async #shared(after: number): Promise<Window | undefined> {
    for (;;) {
      const window = this.#windowAt(after);
      if (window) {
        const more = window.more && !this.#windowAt(window.upTo);
        // A failure of this read-ahead is dropped: whoever needs that window reads it again, and
        // gets the error then.
        if (more) this.#fetch(window.upTo).catch(() => undefined);
        return window;
      }
      const { position, trustedUntil } = this.#head;
      if (!this.#reading && after >= position && performance.now() < trustedUntil) return undefined;
      await this.#fetch(after);
    }
  }

  // The heap grows to a multiple of what is kept, so a window goes as soon as it has served.
  #dropPassed(): void {
    const slowest = Math.min(...this.#places.values());
    while ((this.#windows[0]?.upTo ?? Infinity) <= slowest) this.#windows.shift();
  }

  #windowAt(position: number): Window | undefined {
    return this.#windows.findLast(({ after, upTo }) => after <= position && position < upTo);
  }

  #fetch(after: number): Promise<void> {
    return (this.#reading ??= this.#fill(after).finally(() => (this.#reading = undefined)));
  }

  async #fill(after: number): Promise<void> {
    await this.#waitForStragglers(after);
    const [windows, head] = [this.#windows, this.#head];
    const window = await this.#read(after);
    if (windows !== this.#windows) return;
    if (window.upTo > after && windows.push(window) > WINDOWS_KEPT) windows.shift();
    if (window.more) return;
    // If new events were announced during the read, `#head` is another object by now, and this
    // update is rightly lost.
    head.position = window.upTo;
    head.trustedUntil = performance.now() + TRUST_HEAD_MS;
    this.#levelAt = window.upTo;
  }

  // Segments that keep together share every read. One that stays behind is not waited for again.
  async #waitForStragglers(after: number): Promise<void> {
    const isNeeded = (oldest: Window | undefined) =>
      oldest !== undefined &&
      oldest.after < after &&
      oldest.after >= after - WINDOWS_KEPT * this.#span &&
      [...this.#places.values()].some((place) => oldest.after <= place && place < oldest.upTo);
    const deadline = performance.now() + STRAGGLER_WAIT_MS;
    while (isNeeded(this.#windows.at(-WINDOWS_KEPT)) && performance.now() < deadline) {
      await this.#moved.sleep(deadline - performance.now());
    }
  }

  async #read(after: number, unit?: UnitOfWork): Promise<Window> {
    const consumers = this.#consumers();
    const request = { consumers, after, span: this.#span, recordBytes: this.#recordBytes };
    const follows = !unit && after === this.#levelAt;
    const window = await (follows
      ? this.#reader.follow(request)
      : this.#reader.read(request, unit));
    if (window.bytes > 0) this.#recordBytes = window.bytes / window.records.length;
    await openWindow(this.#store, window, consumers, unit);
    return window;
  }
}
