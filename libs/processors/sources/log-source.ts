import { allEvents, type Criteria, type EventRecord, type EventStore } from '#event-store';
import { FrameworkError, limits, pause, type UnitOfWork } from '#messaging';
import type { Component } from '../components/component.ts';
import type { Decode } from '../components/plan.ts';
import { advance, positionOf, replayOf, tokenAt, type Token } from '../tokens/token.ts';
import type { Place, Source, Stretch } from './source.ts';

/** The records of interest in a range of positions. */
interface Window {
  readonly after: number;
  readonly upTo: number;
  readonly records: readonly EventRecord[];
  readonly era: number | undefined;
  /** It was not the head of the log that ended it. */
  readonly more: boolean;
}

const WINDOWS_KEPT = 4;
/** How long the head is taken to be unchanged when no signal says otherwise. */
const TRUST_HEAD_MS = 200;
const LONGEST_GATHER_MS = 50;

/**
 * The one reader of the log for a processor's segments on this node. They take from a few shared
 * windows, so nothing is read that nobody asks for, and one that falls behind rereads by itself.
 */
export class LogSource implements Source {
  readonly decode: Decode;
  readonly #store: EventStore;
  readonly #components: () => readonly Component[];
  #windows: Window[] = [];
  #reading: Promise<void> | undefined;
  #head = { position: 0, trustedUntil: 0 };
  #gatherUntil = 0;

  constructor(store: EventStore, components: () => readonly Component[]) {
    this.decode = (record, interest) => store.decoder.decode(record, interest);
    this.#store = store;
    this.#components = components;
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
    const window = unit ? await this.#read(after, unit) : await this.#shared(after);
    if (!window || window.upTo <= after) return undefined;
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
    this.#windows = [];
    this.#head = { position: 0, trustedUntil: 0 };
  }

  async #shared(after: number): Promise<Window | undefined> {
    for (;;) {
      const window = this.#windowAt(after);
      if (window) {
        const more = window.more && !this.#windowAt(window.upTo);
        // Whoever needs the next window meets a failure of this read ahead by itself.
        if (more) this.#fetch(window.upTo).catch(() => undefined);
        return window;
      }
      const { position, trustedUntil } = this.#head;
      if (!this.#reading && after >= position && performance.now() < trustedUntil) return undefined;
      await this.#fetch(after);
    }
  }

  #windowAt(position: number): Window | undefined {
    return this.#windows.findLast(({ after, upTo }) => after <= position && position < upTo);
  }

  #fetch(after: number): Promise<void> {
    return (this.#reading ??= this.#fill(after).finally(() => (this.#reading = undefined)));
  }

  async #fill(after: number): Promise<void> {
    const gatherMs = this.#gatherUntil - performance.now();
    if (gatherMs >= 1) await pause(gatherMs);
    const [windows, head] = [this.#windows, this.#head];
    const window = await this.#read(after);
    if (windows !== this.#windows) return;
    const size = window.upTo - after;
    if (size > 0 && windows.push(window) > WINDOWS_KEPT) windows.shift();
    if (window.more) return;
    // News during the read has replaced the head, and then this one is not to be trusted.
    head.position = window.upTo;
    head.trustedUntil = performance.now() + TRUST_HEAD_MS;
    // Under load, fewer and larger batches cost the commands less. A lone event does not wait.
    this.#gatherUntil = performance.now() + Math.min(LONGEST_GATHER_MS, (size - 1) * 2);
  }

  // Positions have no holes, so a range of them bounds the work however rare the matches are.
  async #read(after: number, unit?: UnitOfWork): Promise<Window> {
    const read = {
      criteria: criteriaFor(this.#components()),
      after,
      upTo: after + limits.pageSize,
    };
    const { records, marker, full } = await this.#store.read(read, unit);
    const upTo = (full ? records.at(-1)?.position : undefined) ?? marker.position;
    return { after, upTo, records, era: marker.era, more: full || upTo === read.upTo };
  }
}

function criteriaFor(components: readonly Component[]): Criteria {
  if (components.some(({ seesAll, interest }) => seesAll || interest.hasCatchAll)) return allEvents;
  const types = new Set(components.flatMap(({ interest }) => [...interest.types.keys()]));
  return types.size > 0 ? [{ types: [...types], tags: [] }] : [];
}
