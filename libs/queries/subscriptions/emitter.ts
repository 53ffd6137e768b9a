import { encodeError, type Converter } from '#conversion/internal';
import type { Database, Execute } from '#database/internal';
import type { EventStore, Vault } from '#event-store/internal';
import {
  hasPersonalData,
  Outbox,
  type Metadata,
  type QueryType,
  type Refusal,
} from '#messaging/internal';
import type { UnitOfWork } from '#messaging';
import type { Telemetry } from '#telemetry';
import { INTEREST_LOCK, lost, missingFields, topicOf, type Envelope } from './topic.ts';

/** The signal that mailboxes have news. */
export const UPDATES = 'updates';

const CHARACTERS_PER_INSERT = 1024 * 1024;

/** Sends news to the subscribers of a query whose payload matches, once the unit has committed. */
export interface Updates {
  /** `match` gives every field that the query matches by. A null update is dropped. */
  emit<Payload, Update>(
    query: QueryType<Payload, unknown, Update>,
    match: Partial<NoInfer<Payload>>,
    update: NoInfer<Update> | null,
  ): void;
  /** Ends their subscriptions. */
  complete<Payload>(query: QueryType<Payload>, match: Partial<NoInfer<Payload>>): void;
  /** Ends their subscriptions with an error. */
  fail<Payload>(query: QueryType<Payload>, match: Partial<NoInfer<Payload>>, error: Refusal): void;
}

interface Emission {
  readonly cause: { readonly metadata?: Metadata; readonly position?: number };
  readonly query: QueryType;
  readonly match: unknown;
  readonly kind: Envelope['kind'];
  readonly value?: unknown;
}

/** Puts updates in the mailboxes of the nodes that have subscribers, in the emitter's transaction. */
export class UpdateEmitter {
  readonly #database: Database;
  readonly #converter: Converter;
  readonly #vault: Vault;
  readonly #telemetry: Telemetry;
  readonly #scopeOf: (query: string) => string;
  readonly #warnedOf = new Set<QueryType>();
  readonly #outbox = new Outbox<Emission>((emissions, root) => this.#send(emissions, root));

  constructor(
    database: Database,
    { converter, vault }: EventStore,
    telemetry: Telemetry,
    scopeOf: (query: string) => string = () => '',
  ) {
    this.#scopeOf = scopeOf;
    this.#database = database;
    this.#converter = converter;
    this.#vault = vault;
    this.#telemetry = telemetry;
  }

  /** The way to emit in this unit, while handling `cause`. */
  in(unit: UnitOfWork, cause: Emission['cause'] = unit.message): Updates {
    const add = (kind: Emission['kind']) => (query: QueryType, match: unknown, value?: unknown) =>
      this.#outbox.add(unit, { cause, query, match, kind, value });
    return { emit: add('update'), complete: add('complete'), fail: add('error') };
  }

  /** @internal */
  async hasSubscribers(execute: Execute, { name }: QueryType): Promise<boolean> {
    return (
      (await execute('select from query_interests where query = $1 limit 1', [name])).rowCount === 1
    );
  }

  /** Ends every subscription to a query with `updates-lost`, once the transaction has committed. @internal */
  async endAll(execute: Execute, query: QueryType, why: string): Promise<void> {
    await execute(
      `insert into query_updates (mailbox, topic, kind, body)
       select mailbox, topic, 'error', $2 from query_interests where query = $1`,
      [query.name, this.#bodyOf(query, 'error', lost(why))],
    );
  }

  async #send(emissions: readonly Emission[], root: UnitOfWork): Promise<void> {
    const execute = this.#database.executeIn(root);
    if (!(await hasSubscribers(execute, emissions))) return;
    for (const emission of emissions) this.#checkMatch(emission);
    const addressed = emissions.map((one) => ({
      ...one,
      topic: topicOf(one.query, one.match, this.#scopeOf(one.query.name)),
    }));
    const { rows } = await execute<{ topic: string }>(
      'select distinct topic from query_interests where topic = any ($1)',
      [addressed.map(({ topic }) => topic)],
    );
    const wanted = new Set(rows.map(({ topic }) => topic));
    if (wanted.size === 0) return;
    // A few at a time: a batch of small events may emit thousands of versions of one large row.
    let [envelopes, length]: [object[], number] = [[], 0];
    for (const one of addressed.filter(({ topic }) => wanted.has(topic))) {
      if (length >= CHARACTERS_PER_INSERT) {
        await insertUpdates(execute, envelopes);
        [envelopes, length] = [[], 0];
      }
      const envelope = this.#envelopeOf(one);
      const { update: schema } = one.query;
      const isPersonal =
        envelope.kind === 'update' && envelope.body !== '' && hasPersonalData(schema);
      const [body = ''] = isPersonal
        ? await this.#vault.seal([{ text: envelope.body, schema }], root)
        : [envelope.body];
      envelopes.push({ ...envelope, body, topic: one.topic });
      length += body.length;
    }
    await insertUpdates(execute, envelopes);
    root.on('afterCommit', () => this.#database.signals.send(UPDATES));
  }

  #checkMatch({ query, match }: Emission): void {
    const missing = this.#warnedOf.has(query) ? [] : missingFields(query, match);
    if (missing.length === 0) return;
    this.#warnedOf.add(query);
    this.#telemetry.log.warn(
      { query: query.name, missing },
      'An update reaches nobody: its match lacks fields. Give them, or declare `matchBy`.',
    );
  }

  #envelopeOf({ cause, query, kind, value }: Emission): Omit<Envelope, 'xid' | 'topic'> {
    const span = this.#telemetry.spans.internal(
      () => `Updates.emit ${query.name}`,
      cause.metadata ?? {},
    );
    const position = cause.position ?? null;
    try {
      return { kind, position, body: span.around(() => this.#bodyOf(query, kind, value)) };
    } catch (err) {
      // Updates are encoded only for subscribers, and that someone listens must not stop a processor.
      this.#telemetry.log.error({ err, query: query.name }, 'An update does not fit its schema.');
      const error = lost('An update could not be sent.');
      return { kind: 'error', position, body: this.#bodyOf(query, 'error', error) };
    }
  }

  #bodyOf({ rejects, update }: QueryType, kind: Envelope['kind'], value: unknown): string {
    if (kind === 'error') {
      return JSON.stringify(encodeError(value as Refusal, rejects, this.#converter));
    }
    return value == null ? '' : this.#converter.convert(value, 'payload', 'text', update);
  }
}

async function insertUpdates(execute: Execute, envelopes: readonly object[]): Promise<void> {
  await execute(
    `insert into query_updates (mailbox, topic, kind, body, position)
     select i.mailbox, u.topic, u.kind, u.body, u.position
     from rows from (json_to_recordset($1) as (topic text, kind text, body text, position bigint))
       with ordinality u
     join query_interests i using (topic) order by u.ordinality`,
    [JSON.stringify(envelopes)],
  );
}

async function hasSubscribers(execute: Execute, emissions: readonly Emission[]): Promise<boolean> {
  const [, { rows }] = await Promise.all([
    execute(`select pg_advisory_xact_lock_shared(${INTEREST_LOCK})`),
    execute('select from query_interests where query = any ($1) limit 1', [
      [...new Set(emissions.map(({ query }) => query.name))],
    ]),
  ]);
  return rows.length > 0;
}
