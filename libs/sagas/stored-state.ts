import type { Converter } from '#conversion';
import type { Execute } from '#database/internal';
import { deepFreeze } from '#messaging/internal';
import { hasUnknownFields, keepUnknownFields, NeedsAnotherRelease } from '#releases/internal';
import type { Deployment, RecordedDefinition, Releases } from '#releases/internal';
import type { SagaDefinition } from './saga.ts';
import type { SagaRow } from './saga-table.ts';

/** The columns of a saga's row that hold its state, and say what wrote it. */
export type StateColumns = Pick<SagaRow, 'version' | 'definition' | 'state' | 'wasSealed'>;

/** The entry in a saga's `takes` for a handler of a command's answer. */
export function replyWork(outcome: 'result' | 'refusal', command: string): string {
  return `the ${outcome} of ${command}`;
}

/** The definitions that a row's `definition` names. */
export function writersOf(definition: string | null, deployment: Deployment): RecordedDefinition[] {
  return definition?.split(' ').flatMap((fingerprint) => deployment.get(fingerprint) ?? []) ?? [];
}

/** Reads and writes the state of one kind of saga, whichever release has stored it. */
export class StoredState {
  readonly #saga: SagaDefinition;
  readonly #version: number;
  readonly #converter: Converter;
  readonly #releases: Releases;

  constructor(saga: SagaDefinition, converter: Converter, releases: Releases) {
    this.#saga = saga;
    this.#version = saga.options.version ?? 1;
    this.#converter = converter;
    this.#releases = releases;
  }

  /** Makes sure that this node knows the definitions that have written these rows. */
  async learnOf(rows: readonly StateColumns[], execute: Execute): Promise<void> {
    const own = this.#own();
    const isOthers = ({ definition }: StateColumns) => definition !== null && definition !== own;
    if (rows.some(isOthers)) await this.#releases.refresh(execute);
  }

  /** The state in today's version. Throws `NeedsAnotherRelease` if it is a later release's. */
  read(row: StateColumns): unknown {
    const { name, options } = this.#saga;
    const stored: unknown = JSON.parse(row.state);
    this.#checkVersion(row);
    if (row.version < this.#version && options.upgrade) {
      return this.#parse(options.upgrade(stored, row.version));
    }
    if (row.version !== this.#version) {
      if (row.version < this.#version && this.#fits(stored)) return this.#parse(stored);
      throw new Error(
        `A ${name} has state of version ${row.version}, and nothing makes ${this.#version} of it.`,
      );
    }
    try {
      return this.#parse(stored);
    } catch (cause) {
      if (this.#laterWriters(row).length === 0) throw cause;
      throw new NeedsAnotherRelease(`A ${name} has state that only a later release can read.`, {
        cause,
      });
    }
  }

  /** The columns for a new state. What a later release has put in the row is kept. */
  write(state: unknown, before: StateColumns | undefined): StateColumns {
    let next = this.#jsonOf(state);
    const own = this.#releases.deployment.own('processor', this.#saga.name);
    const writers = own ? [own] : [];
    if (before && before.definition !== own?.fingerprint) {
      const later = this.#laterWriters(before);
      if (later.length > 0) {
        const stored: unknown = JSON.parse(before.state);
        const read = this.#jsonOf(this.read(before));
        // Unknown fields may be personal data, which this release would write back in plain text.
        if (before.wasSealed && hasUnknownFields(stored, read))
          throw new NeedsAnotherRelease(
            `A ${this.#saga.name} has fields that only a later release can store.`,
          );
        next = keepUnknownFields(stored, read, next);
      }
      const takesMore = ({ takes }: RecordedDefinition) =>
        takes.some((work) => !own?.takes.includes(work));
      writers.push(...this.#writers(before).filter((one) => later.includes(one) || takesMore(one)));
    }
    const definition =
      writers
        .map(({ fingerprint }) => fingerprint)
        .sort()
        .join(' ') || null;
    return { version: this.#version, definition, state: JSON.stringify(next) };
  }

  /** Throws `NeedsAnotherRelease` if the saga may be waiting for an answer that has no handler here. */
  checkIgnorable(row: StateColumns, outcome: 'result' | 'refusal', command: string): void {
    this.#checkVersion(row);
    const work = replyWork(outcome, command);
    if (!this.#writers(row).some(({ takes }) => takes.includes(work))) return;
    throw new NeedsAnotherRelease(
      `A ${this.#saga.name} waits for ${work}, which has no handler in this release.`,
    );
  }

  #checkVersion({ version, definition }: StateColumns): void {
    if (version <= this.#version) return;
    const ofVersion = writersOf(definition, this.#releases.deployment).filter(
      (one) => one.version === version,
    );
    if (ofVersion.length > 0 && ofVersion.every(({ retired }) => retired)) return;
    throw new NeedsAnotherRelease(
      `A ${this.#saga.name} has state of version ${version}, and this release has version ${this.#version}.`,
    );
  }

  #fits(stored: unknown): boolean {
    const { success, data } = this.#saga.options.state.safeParse(stored);
    return success && !hasUnknownFields(stored, this.#jsonOf(data));
  }

  #writers({ definition }: StateColumns): RecordedDefinition[] {
    return writersOf(definition, this.#releases.deployment).filter(({ retired }) => !retired);
  }

  #laterWriters(row: StateColumns): RecordedDefinition[] {
    const later = this.#releases.deployment.later('processor', this.#saga.name);
    return this.#writers(row).filter((writer) => later.includes(writer));
  }

  #own(): string | null {
    return this.#releases.deployment.own('processor', this.#saga.name)?.fingerprint ?? null;
  }

  #parse(json: unknown): unknown {
    return deepFreeze(this.#converter.convert(json, 'json', 'payload', this.#saga.options.state));
  }

  #jsonOf(state: unknown): unknown {
    return this.#converter.convert(state, 'payload', 'json', this.#saga.options.state);
  }
}
