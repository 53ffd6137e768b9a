import type { Execute } from '#database/internal';
import type { EventStore } from '#event-store';
import { NeedsAnotherRelease, type RecordedDefinition, type Releases } from '#releases/internal';
import type { Processor } from '../processor.ts';
import type { Stretch } from '../sources/source.ts';
import { positionOf, replayOf, type Token } from '../tokens/token.ts';
import type { TokenStore } from '../tokens/token-store.ts';
import { anyEventWork, eventWork, eventWorkOf, isResequenced, type EventWork } from './outline.ts';
import { positionsOf } from './succession.ts';

/** What finding foreign events takes. */
export interface ForeignEventParts {
  readonly store: EventStore;
  readonly tokens: TokenStore;
  readonly releases: Releases;
}

/**
 * Finds the events that another definition of a processor takes and this node's does not. A segment
 * stops before such an event, because passing it would lose it for that definition too.
 */
export class ForeignEvents {
  readonly #processor: Processor;
  readonly #parts: ForeignEventParts;

  constructor(processor: Processor, parts: ForeignEventParts) {
    this.#processor = processor;
    this.#parts = parts;
  }

  /**
   * The position up to which this node may handle a stretch of the log. Throws `NeedsAnotherRelease`
   * if it may handle none of it, and no node that could is about to take over.
   */
  async limitOf(stretch: Stretch, token: Token, execute: Execute): Promise<number> {
    const { releases, tokens } = this.#parts;
    const { name } = this.#processor;
    const { deployment } = releases;
    const own = deployment.own('processor', name);
    if (!own) return Infinity;
    const preferred = deployment.preferred(name) ?? own;
    const successor = preferred.fingerprint === own.fingerprint ? undefined : preferred;
    // Such a successor takes over once every segment has come as far as the furthest.
    if (successor && isResequenced(own, successor)) {
      return Math.max(...positionsOf(await tokens.segments([name], execute)));
    }
    let first: { position: number; name: string; version: number } | undefined;
    for (const other of new Set([...deployment.later('processor', name), successor])) {
      if (!other) continue;
      const work = await this.#foreignWork(own, other, other === successor, execute);
      for (const found of await this.#firstOf(work, own, stretch, token, execute)) {
        if (found.position < (first?.position ?? Infinity)) first = found;
      }
    }
    if (first && !successor && first.position === positionOf(token) + 1) {
      throw new NeedsAnotherRelease(
        `${first.name} v${first.version} at position ${first.position} is for a later definition of ${name}, which no node runs.`,
      );
    }
    return (first?.position ?? Infinity) - 1;
  }

  async #foreignWork(
    own: RecordedDefinition,
    other: RecordedDefinition,
    isAboutToRun: boolean,
    execute: Execute,
  ): Promise<EventWork[]> {
    const { index } = this.#parts.store;
    const lacking = eventWorkOf(other).filter((work) => !own.takes.includes(eventWork(work)));
    if (isAboutToRun || lacking.length === 0) return lacking;
    for (const { outline } of this.#processor.components) {
      if (await outline?.hasStateOf?.(other.fingerprint, execute)) return lacking;
    }
    // After a rollback, an event that was being passed over before the other definition came is
    // passed over again. Otherwise taking a new handler back would stop the processor.
    const kept: EventWork[] = [];
    for (const work of lacking) {
      const earlier = () => index.firstOfTypes([work.name], 0, other.since, execute);
      if (takesSomeVersion(own, work) || !(await earlier())) kept.push(work);
    }
    return kept;
  }

  async #firstOf(
    work: readonly EventWork[],
    own: RecordedDefinition,
    stretch: Stretch,
    token: Token,
    execute: Execute,
  ) {
    // Other versions of an event that this node takes are in the stretch. Other names were not read.
    const versions = work.filter((one) => takesSomeVersion(own, one));
    const unreadable = stretch.records.find((record) =>
      versions.some(({ name, version }) => name === record.name && version === record.version),
    );
    const types = work
      .filter((one) => !versions.includes(one) && !own.takes.includes(anyEventWork(one.component)))
      .map(({ name }) => name);
    // A replay is of events that have had their turn.
    const after = replayOf(token)?.until ?? positionOf(token);
    const upTo = positionOf(stretch.tokenAfter(stretch.records.length));
    const unread = await this.#parts.store.index.firstOfTypes(types, after, upTo, execute);
    return [unreadable, unread].filter((record) => record !== undefined);
  }
}

function takesSomeVersion(own: RecordedDefinition, { component, name }: EventWork): boolean {
  return eventWorkOf(own).some((work) => work.component === component && work.name === name);
}
