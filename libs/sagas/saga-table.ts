import type { Converter } from '#conversion';
import type { Execute } from '#database/internal';
import { deepFreeze, type Metadata } from '#messaging/internal';
import type { SagaInstance } from './context.ts';
import type { SagaDefinition } from './saga.ts';

interface Row extends Omit<SagaInstance, 'id' | 'traceparent'> {
  readonly traceparent: string | null;
  readonly version: number;
}

/** The associations of the saga `s`. */
export const ASSOCIATIONS = `array(
  select association from saga_associations where saga_id = s.id order by 1) as associations`;

const ASSOCIATED = `saga_associations a join sagas s on s.id = a.saga_id
  where a.association = $1 and a.type = $2`;

/** The SQL of one kind of saga, in one unit of work. */
export class SagaTable {
  readonly #saga: SagaDefinition;
  readonly #execute: Execute;
  readonly #converter: Converter;

  constructor(saga: SagaDefinition, execute: Execute, converter: Converter) {
    this.#saga = saga;
    this.#execute = execute;
    this.#converter = converter;
  }

  /** The sagas that have an association, oldest first. */
  async find(association: string): Promise<Pick<SagaInstance, 'id' | 'origin'>[]> {
    const { rows } = await this.#execute<Pick<SagaInstance, 'id' | 'origin'>>(
      `select s.id, s.origin from ${ASSOCIATED} order by s.number`,
      [association, this.#saga.name],
    );
    return rows;
  }

  /**
   * The sequences of the sagas that have an association. With `orParked`, also the sequences that
   * wait for a dead letter. One statement sees both, so a retry cannot slip between them.
   */
  async sequences(association: string, orParked: boolean): Promise<string[]> {
    const { rows } = await this.#execute<{ origin: string }>(
      `select s.origin from ${ASSOCIATED}
       union select sequence from dead_sequences where $3 and processor = $2`,
      [association, this.#saga.name, orParked],
    );
    return rows.map(({ origin }) => origin);
  }

  /** Locks a saga, which is what makes it handle one message at a time. Undefined if it has ended. */
  async lock(id: string): Promise<SagaInstance | undefined> {
    // Two statements, so that the second sees what the holder of the lock has just committed.
    const [, { rows }] = await Promise.all([
      this.#execute('select from sagas where id = $1 for no key update', [id]),
      this.#execute<Row>(
        `select origin, version, state, traceparent, ${ASSOCIATIONS} from sagas s where id = $1`,
        [id],
      ),
    ]);
    const [row] = rows;
    if (!row) return undefined;
    const { origin, associations, traceparent } = row;
    return {
      id,
      origin,
      associations,
      traceparent: traceparent ?? undefined,
      state: this.#stateOf(row),
    };
  }

  /** Stores a saga. Its correlation id and trace are kept from when it was new. */
  async save(instance: SagaInstance, { correlationId, traceparent }: Metadata): Promise<void> {
    const { id, origin, state, associations } = instance;
    const { name, options } = this.#saga;
    const text = this.#converter.convert(state, 'payload', 'text', options.state);
    await this.#execute(
      `with saved as (
         insert into sagas (id, type, version, state, origin, correlation_id, traceparent)
         values ($1, $2, $3, $4, $6, $7, $8)
         on conflict (id) do update set version = $3, state = $4, updated_at = now()
       ), dropped as (
         delete from saga_associations where saga_id = $1 and association <> all ($5)
       )
       insert into saga_associations (association, type, saga_id)
       select unnest($5::text[]), $2, $1 on conflict do nothing`,
      [id, name, options.version ?? 1, text, associations, origin, correlationId, traceparent],
    );
  }

  async delete(id: string): Promise<void> {
    await this.#execute('delete from sagas where id = $1', [id]);
  }

  #stateOf({ version, state }: Row): unknown {
    const { name, options } = this.#saga;
    const { version: current = 1, upgrade } = options;
    if (version > current || (version < current && !upgrade)) {
      throw new Error(
        `A ${name} has state of version ${version}, and nothing makes ${current} of it.`,
      );
    }
    const json = version < current ? upgrade?.(state, version) : state;
    return deepFreeze(this.#converter.convert(json, 'json', 'payload', options.state));
  }
}
