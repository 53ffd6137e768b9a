import type { EventRecord, StoredEvent } from '#event-store';
import { FrameworkError, tagOf, type EventTable } from '#messaging/internal';
import type { Route } from '../component.ts';

/** A row of any projection. */
export type Row = Readonly<Record<string, unknown>>;

/** The keys of the rows that an event concerns. */
export type KeysOf = (payload: never, event: StoredEvent) => string | readonly string[] | undefined;

/** What one event does to a row. Null removes it. */
export interface FoldRule {
  readonly creates: boolean;
  readonly fold: (row: never, payload: never, event: StoredEvent) => object | null;
  /** The user's function, if there is one. @internal */
  readonly source?: (...given: never[]) => unknown;
  /** Without it, the rule is for the rows whose tag the event has. */
  readonly key?: KeysOf;
}

/** What of a projection's options decides its rows. */
export interface FoldingOptions {
  readonly tag?: string;
  readonly key: string;
  readonly version?: string;
  readonly initial?: object;
}

/** Which rows an event concerns, and what it makes of them. It does no I/O. */
export class Folding {
  readonly rules: EventTable<FoldRule>;
  /** A row's sequence is this and its key, so that one segment folds each row. */
  readonly prefix: string;
  /** Some rule finds its rows by the payload. */
  readonly isKeyed: boolean;
  readonly #options: FoldingOptions;

  constructor(options: FoldingOptions, rules: EventTable<FoldRule>) {
    this.rules = rules;
    this.prefix = `${options.tag ?? options.key}:`;
    this.isKeyed = [...rules.types.keys()].some((name) =>
      rules.lookUp(name).some(({ key }) => key),
    );
    this.#options = options;
  }

  keyOf(sequence: string): string {
    return sequence.slice(this.prefix.length);
  }

  route(
    { tags }: Pick<EventRecord, 'tags'>,
    all: readonly StoredEvent[],
    unreadable?: Error,
  ): Route[] {
    const { tag, version } = this.#options;
    const tagged = tag === undefined ? [] : tags.filter((one) => one.startsWith(this.prefix));
    const keyed = this.isKeyed ? all.map((event) => this.#keyedSequences(event)) : [];
    const routes: Route[] = [];
    for (const sequence of this.isKeyed ? new Set([...tagged, ...keyed.flat()]) : tagged) {
      const isAbout = (event: StoredEvent, at: number) =>
        event.tags.includes(sequence) || keyed[at]?.includes(sequence);
      const events = all.every(isAbout) ? all : all.filter(isAbout);
      if (events.length > 0 || unreadable || version) routes.push({ sequence, events, unreadable });
    }
    return routes;
  }

  /** The row after one event of its route, without its version. */
  fold(before: Row | null, id: string, event: StoredEvent): Row | null {
    const { key, version, initial } = this.#options;
    const apply = ({ fold }: FoldRule, row: Row | null) =>
      fold(row as never, event.payload as never, event) as Row | null;
    const all = this.rules.lookUp(event.name);
    const rules = this.isKeyed ? all.filter((rule) => this.#concerns(rule, id, event)) : all;
    const creation = before ? undefined : rules.find(({ creates }) => creates);
    if (creation) return { ...apply(creation, null), [key]: id };
    let row = before;
    let hasFoldedByTag = false;
    for (const rule of rules) {
      if (rule.creates || (!rule.key && hasFoldedByTag)) continue;
      hasFoldedByTag ||= !rule.key;
      row ??= initial ? { ...initial, [key]: id, ...(version && { [version]: 0 }) } : null;
      row &&= apply(rule, row);
    }
    return row;
  }

  /** Fills in the key and the version, which the folds leave to the projection. */
  completed(row: Row | null, id: string, before?: Row | null): Row | null {
    const { key, version } = this.#options;
    const count = version && { [version]: ((before?.[version] as number | undefined) ?? 0) + 1 };
    return row && { ...row, [key]: id, ...count };
  }

  /** The row after all the events of a route. */
  after(before: Row | null, { sequence, events }: Route): Row | null {
    const id = this.keyOf(sequence);
    const row = events.reduce((so: Row | null, event) => this.fold(so, id, event), before);
    return this.completed(row, id, before);
  }

  #concerns(rule: FoldRule, id: string, event: StoredEvent): boolean {
    return rule.key ? keysOf(rule, event).includes(id) : event.tags.includes(this.prefix + id);
  }

  #keyedSequences(event: StoredEvent): string[] {
    const keys = this.rules.lookUp(event.name).flatMap((rule) => keysOf(rule, event));
    return keys.map((key) => tagOf(this.prefix.slice(0, -1), key));
  }
}

function keysOf({ key }: FoldRule, event: StoredEvent): string[] {
  const keys: unknown[] = [key?.(event.payload as never, event) ?? []].flat();
  if (keys.every((one) => typeof one === 'string')) return keys;
  throw new FrameworkError('invalid-definition', `A key for ${event.name} is not text.`);
}
