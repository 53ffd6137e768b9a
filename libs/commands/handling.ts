import type { Subject } from '#event-store/internal';
import { defineResource, FrameworkError, type Event, type UnitOfWork } from '#messaging';

const resource = defineResource<Handling>('command handling', { inherited: false });

/** What a command was sent with, besides itself. */
export interface Addressing {
  /** The version of the entity that the sender has seen. */
  readonly expectedVersion?: number;
  /** In its place: one of these versions, or with `*` any of an entity that exists. @internal */
  readonly anyOfVersions?: readonly number[] | '*';
  /** The id of the entity that a deadline is for. */
  readonly target?: string;
}

/** One run of a command's handler: which entity it is about, and whether the sender was up to date. */
export class Handling {
  readonly target: string | undefined;
  /** Set by the load that has claimed it. */
  subject: Subject | undefined;
  readonly #versions: readonly number[] | '*' | undefined;
  #claimed = false;
  #resolved = false;

  constructor(unit: UnitOfWork, { expectedVersion, anyOfVersions, target }: Addressing) {
    this.#versions = expectedVersion === undefined ? anyOfVersions : [expectedVersion];
    this.target = target;
    unit.set(resource, this);
  }

  static find(unit: UnitOfWork): Handling | undefined {
    return unit.get(resource);
  }

  static of(unit: UnitOfWork): Handling {
    return unit.get(resource) ?? new Handling(unit, {});
  }

  /** True only once, for the first load to start, which need not be the first to end. */
  claimSubject(): boolean {
    return !this.#claimed && (this.#claimed = true);
  }

  async resolveConflicts(conflicts: (unseen: Event) => boolean, given?: number): Promise<void> {
    const { subject } = this;
    if (!subject) throw new Error('Load the entity before asking about its conflicts.');
    const expected = given ?? this.#expectedOf(subject);
    if (expected === undefined || expected === subject.version) return;
    const isPast = Number.isInteger(expected) && expected >= 0 && expected < subject.version;
    if (!isPast || !subject.eventsSince) throw mismatch(subject, expected);
    let conflict: Event | undefined;
    for await (const event of subject.eventsSince(expected)) {
      if (!conflicts(event)) continue;
      conflict = event;
      break;
    }
    if (given === undefined) this.#resolved = true;
    if (!conflict) return;
    throw new FrameworkError(
      'conflicting-changes',
      `${conflict.name} has happened to ${subject.name} ${subject.id} since version ${expected}.`,
      { details: { expected, actual: subject.version, event: conflict.name } },
    );
  }

  /** Throws `version-mismatch` if the sender's version is not the entity's, and was not let through. */
  checkVersion(): void {
    const { subject } = this;
    if (this.#versions === undefined || this.#resolved || !subject) return;
    const expected = this.#expectedOf(subject);
    const holds = this.#versions === '*' ? subject.version > 0 : expected === subject.version;
    if (!holds) throw mismatch(subject, expected);
  }

  /** Throws if a version was expected, yet there was nothing to compare it with. */
  checkSubject(command: string): void {
    if (this.#versions === undefined || this.#versions === '*' || this.subject) return;
    const message = `${command} is not about one entity, so it takes no expected version.`;
    throw new FrameworkError('invalid-request', message);
  }

  /** Of the sender's versions, the latest that the entity has had, or else the first. */
  #expectedOf({ version }: Subject): number | undefined {
    if (typeof this.#versions !== 'object') return undefined;
    const reached = this.#versions.filter((one) => one <= version);
    return reached.length > 0 ? Math.max(...reached) : this.#versions[0];
  }
}

function mismatch({ name, id, version }: Subject, expected: number | undefined): FrameworkError {
  return new FrameworkError(
    'version-mismatch',
    `${name} ${id} is at version ${version}, not ${expected ?? 'one that was asked for'}.`,
    { details: { expected, actual: version } },
  );
}
