import { handle, type CommandContext, type CommandHandler } from '#commands';
import type { Database } from '#database';
import { Decision, type EventStore, type Units } from '#event-store/internal';
import {
  defineCommand,
  erasureTag,
  FrameworkError,
  isSubject,
  SubjectErased,
  subjectTag,
} from '#messaging/internal';
import type { CommandDefinition, UnitOfWork } from '#messaging';
import { processorsBehind, type Processors } from '#processors/internal';
import { hasUpdatesUpTo } from '#queries/internal';
import type { Releases } from '#releases/internal';
import { z } from 'zod';
import type { KeyVault } from './vault.ts';

/** A subject's id. */
export const Subject: z.ZodString = z
  .string()
  .refine(isSubject, 'Use 1 to 200 characters, with no control character');

/** Destroys a subject's keys, and appends `SubjectErased`. It is safe to repeat. Send it from a handler of your own. */
export const EraseSubject: CommandDefinition<{ subject: string }, void> = defineCommand(
  'myelin.EraseSubject',
  {
    schema: z.object({ subject: Subject }),
  },
);

/** How far an erasure has come. */
export interface ErasureStatus {
  readonly state: 'pending' | 'complete';
  /** Of its event. */
  readonly position: number;
  readonly erasedAt: string;
  readonly waitsFor: readonly string[];
}

/** What erasures work with. */
export interface ErasureParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly units: Units;
  readonly releases: Releases;
  readonly vault: KeyVault;
  readonly processors: Processors;
  /** The inboxes that take personal data. A message that one has parked is as it came, in plain text. */
  readonly inboxes: readonly string[];
}

/** Erases subjects, and tells when nothing is left of their data. Nothing is stored for that but the event. */
export class Erasures {
  readonly handler: CommandHandler;
  readonly #parts: ErasureParts;

  constructor(parts: ErasureParts) {
    this.#parts = parts;
    this.handler = handle(EraseSubject, ({ subject }, context) => this.#erase(subject, context));
  }

  /** Throws `not-found` if no erasure has been asked for. */
  async status(subject: string): Promise<ErasureStatus> {
    const { database, releases, processors, inboxes } = this.#parts;
    const [event] = isSubject(subject) ? (await this.#find(subject)).records : [];
    if (!event)
      throw new FrameworkError('not-found', `No erasure of ${subject} has been asked for.`);
    const { position, time: erasedAt } = event;
    const waitsFor = await processorsBehind(database.pool.read, await releases.refresh(), position);
    // After the processors, since they are what sends those updates.
    if (await hasUpdatesUpTo(database, position))
      waitsFor.push('updates that a node has yet to fetch');
    for (const name of inboxes) {
      const { items } = await processors.control(name).deadLetters.page({ limit: 1 });
      if (items.length > 0)
        waitsFor.push(`the dead letters of the inbox ${name}, which are not encrypted`);
    }
    // The event has come by an import, or was appended by hand.
    if (!(await this.#hasNoKeys(subject))) waitsFor.push('its keys: ask for the erasure again');
    return { state: waitsFor.length > 0 ? 'pending' : 'complete', position, erasedAt, waitsFor };
  }

  async #erase(subject: string, { unit, append }: CommandContext): Promise<void> {
    const { units, vault } = this.#parts;
    const tags = [erasureTag(subject), subjectTag(subject)] as const;
    const { records, marker } = await this.#find(subject, unit);
    // If the erasure's event was stored while the keys still existed, as by an import, processors
    // passed it with the data still readable. So it is stored again.
    const isDone = records.length > 0 && (await this.#hasNoKeys(subject, unit));
    if (!isDone && !unit.events.some((event) => event.tags.includes(tags[0]))) {
      append(SubjectErased({ subject }));
      // A subscribing processor cleans up now, so none of the subject's data may commit before this does.
      const criteria = tags.map((tag) => ({ types: [], tags: [tag] }));
      Decision.of(unit).restOn({ criteria, marker }, 0, false);
    }
    // Every key is stored under the append lock, so none can be missed while this unit holds it. It takes
    // the lock last, because all other writers then wait.
    vault.keyrings.erase(subject, unit, () => units.excludeOthers(unit.root));
  }

  async #hasNoKeys(subject: string, unit?: UnitOfWork): Promise<boolean> {
    return (await this.#parts.vault.keys.subjects.of([subject], unit)).get(subject) === 'erased';
  }

  #find(subject: string, unit?: UnitOfWork) {
    return this.#parts.store.read(
      { criteria: [{ types: [], tags: [erasureTag(subject)] }], backwards: true, limit: 1 },
      unit,
    );
  }
}
