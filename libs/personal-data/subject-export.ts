import type { Database } from '#database';
import { STORED_STATES } from '#entities/internal';
import { SEALED, type EventStore } from '#event-store/internal';
import {
  defineQuery,
  limits,
  subjectTag,
  withoutFields,
  type QueryDefinition,
} from '#messaging/internal';
import { answer, type QueryHandler } from '#queries';
import { SAGA_STATES } from '#sagas/internal';
import { SCHEDULED_PAYLOADS } from '#scheduling/internal';
import { z } from 'zod';
import { Subject } from './erasure.ts';
import type { SubjectKeys } from './keys/subject-keys.ts';

/** These tables have no index by subject. */
const SCAN_TIMEOUT_MS = 120_000;

/** A page of what is stored of a subject. In `data`, other subjects' personal fields are null. */
export interface SubjectData {
  /** Oldest first, as they were stored. */
  readonly events: {
    name: string;
    version: number;
    position: number;
    time: string;
    data: unknown;
  }[];
  /** State-stored entities, sagas and scheduled messages. Only the first page has them. */
  readonly states: { kind: string; name: string; id: string; data: unknown }[];
  /** The `after` of the next page, or null. */
  readonly next: number | null;
}

const item = { name: z.string(), data: z.unknown() };

/** Everything that is stored with a subject's personal data. Ask it from a handler of your own. */
export const ExportSubject: QueryDefinition<
  { subject: string; after?: number | undefined },
  SubjectData
> = defineQuery('myelin.ExportSubject', {
  schema: z.object({ subject: Subject, after: z.int().min(0).optional() }),
  result: z.object({
    events: z.array(z.object({ ...item, version: z.int(), position: z.int(), time: z.string() })),
    states: z.array(z.object({ ...item, kind: z.string(), id: z.string() })),
    next: z.int().nullable(),
  }),
});

/** Finds and decrypts one subject's data. */
export class SubjectExport {
  readonly handler: QueryHandler = answer(ExportSubject, (request) => this.page(request));
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #keys: SubjectKeys;

  constructor(database: Database, store: EventStore, keys: SubjectKeys) {
    this.#database = database;
    this.#store = store;
    this.#keys = keys;
  }

  async page({
    subject,
    after,
  }: {
    subject: string;
    after?: number | undefined;
  }): Promise<SubjectData> {
    const criteria = [{ types: [], tags: [subjectTag(subject)] }];
    const read = { criteria, after, limit: limits.pageSize, staysSealed: true };
    const { records, full } = await this.#store.read(read);
    const data = await this.#dataIn(
      records.map(({ content }) => content as string),
      subject,
    );
    return {
      events: records.map(({ name, version, position, time }, at) => ({
        name,
        version,
        position,
        time,
        data: data[at],
      })),
      states: after === undefined ? await this.#statesOf(subject) : [],
      next: (full ? records.at(-1)?.position : undefined) ?? null,
    };
  }

  async #statesOf(subject: string): Promise<SubjectData['states']> {
    const keys = (await this.#keys.of([subject])).get(subject) ?? [];
    if (keys === 'erased' || keys.length === 0) return [];
    const { rows } = await this.#database.pool.transaction(
      (execute) =>
        execute<{ kind: string; name: string; id: string; text: string }>(
          `select * from (${[STORED_STATES, SAGA_STATES, SCHEDULED_PAYLOADS].join(' union all ')}) s (kind, name, id, text)
           where starts_with(text, $1) and exists (select from unnest($2::text[]) key where strpos(text, key) > 0)`,
          [`{"${SEALED}"`, keys.map(({ id }) => `,"${id}",`)],
        ),
      SCAN_TIMEOUT_MS,
    );
    const data = await this.#dataIn(
      rows.map(({ text }) => text),
      subject,
    );
    return rows.map(({ kind, name, id }, at) => ({ kind, name, id, data: data[at] }));
  }

  async #dataIn(texts: readonly string[], subject: string): Promise<unknown[]> {
    return (await this.#store.vault.openAll(texts)).map((opened) => {
      if (opened instanceof Error) throw opened;
      const others = opened.parts.filter((part) => part.subject !== subject);
      return withoutFields(
        opened.json,
        others.flatMap(({ paths }) => paths.map((path) => ({ path }))),
      );
    });
  }
}
