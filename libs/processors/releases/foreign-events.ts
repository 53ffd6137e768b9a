import type { Execute } from '#database/internal';
import type { EventRecord, EventStore } from '#event-store';
import { NeedsAnotherRelease, type RecordedDefinition, type Releases } from '#releases/internal';
import { positionOf, replayOf, type Stretch, type Token } from '#sources/internal';
import type { TokenStore } from '../claims/token-store.ts';
import type { Processor } from '../processor.ts';
import { eventWorkOf, isResequenced, schemaPart } from './outline.ts';
import { positionsOf } from './succession.ts';

type Place = Pick<EventRecord, 'name' | 'version' | 'position'>;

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
   * The position up to which this node may handle a stretch of the log. `awaited` are the definitions
   * that were rolled back before this one came. Throws `NeedsAnotherRelease` if it may handle none of
   * the stretch, and no node that could is about to take over.
   */
  async limitOf(
    stretch: Stretch,
    token: Token,
    awaited: readonly string[],
    execute: Execute,
  ): Promise<number> {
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
    const others = [
      successor,
      ...deployment.later('processor', name),
      ...awaited.map((one) => deployment.get(one)),
    ];
    let first: Place | undefined;
    for (const other of new Set(others)) {
      if (!other || other.retired) continue;
      const types = await this.#unhandledTypes(own, other, other === successor, execute);
      // A replay is of events that have had their turn.
      const after = replayOf(token)?.until ?? positionOf(token);
      const upTo = positionOf(stretch.tokenAfter(stretch.records.length));
      const unhandled = await this.#parts.store.index.firstOfTypes(types, after, upTo, execute);
      for (const found of [unhandled, this.#firstUnreadable(own, other, stretch)]) {
        if (found && found.position < (first?.position ?? Infinity)) first = found;
      }
    }
    if (first && !successor && first.position === positionOf(token) + 1) {
      throw new NeedsAnotherRelease(
        `${first.name} v${first.version} at position ${first.position} is for another definition of ${name}, which no node runs.`,
      );
    }
    return (first?.position ?? Infinity) - 1;
  }

  /** The names of the events that must be kept for the other definition, having no handler here. */
  async #unhandledTypes(
    own: RecordedDefinition,
    other: RecordedDefinition,
    isAboutToRun: boolean,
    execute: Execute,
  ): Promise<string[]> {
    const taken = eventWorkOf(own);
    const lacking = eventWorkOf(other).filter(
      ({ component, name }) =>
        !taken.some((work) => work.component === component && work.name === name),
    );
    const types = [...new Set(lacking.map(({ name }) => name))];
    if (isAboutToRun || types.length === 0) return types;
    for (const { outline } of this.#processor.components) {
      if (await outline?.hasStateOf?.(other.fingerprint, execute)) return types;
    }
    // After a rollback, an event that was being passed over before the other definition came is
    // passed over again. Otherwise taking a new handler back would stop the processor.
    const kept: string[] = [];
    for (const type of types) {
      if (!(await this.#parts.store.index.firstOfTypes([type], 0, other.since, execute)))
        kept.push(type);
    }
    return kept;
  }

  /** The first event that cannot be read here, and for which the other definition has another schema. */
  #firstUnreadable(
    own: RecordedDefinition,
    other: RecordedDefinition,
    { records }: Stretch,
  ): Place | undefined {
    const [ours = {}, theirs = {}] = [own.code.schemas, other.code.schemas];
    return records.find((record) => {
      const part = schemaPart(record);
      if (theirs[part] === undefined || theirs[part] === ours[part]) return false;
      try {
        for (const { interest } of this.#processor.components)
          this.#parts.store.decoder.decode(record, interest);
        return false;
      } catch {
        return true;
      }
    });
  }
}
