import type { Associate, SagaRow, SagaTable } from './saga-table.ts';

/** The sagas that have an association, as far as their origin is `ours`. */
export interface Search {
  readonly association: string;
  readonly ours: (origin: string) => boolean;
  /** The only origin that is ours, if there is just one. The others are then not read. */
  readonly origin?: string;
}

/** What stands between a saga's row in the table and in memory. */
export interface RowCodec {
  afterLocking(rows: readonly SagaRow[]): Promise<readonly SagaRow[]>;
  beforeSaving(rows: readonly SagaRow[]): Promise<readonly SagaRow[]>;
}

const TOO_LARGE = 'These sagas are too large to share a batch.';

const keyOf = ({ association, origin }: Pick<Search, 'association' | 'origin'>) =>
  JSON.stringify([association, origin]);

/**
 * The sagas of one kind that a unit of work has locked. They change in memory, and are written
 * together, so a batch of steps takes no more statements than one.
 */
export class LockedSagas {
  readonly #table: SagaTable;
  readonly #codec: RowCodec;
  readonly #found = new Map<string, Associate[]>();
  /** Null for a saga that has ended. */
  readonly #rows = new Map<string, SagaRow | null>();
  readonly #changed = new Set<string>();
  #bytesLeft: number;
  #failure: Error | undefined;

  /**
   * No saga is handed out before `afterLocking` has ended for it. It throws rather than hold more
   * than `maxBytes` of state.
   */
  constructor(table: SagaTable, codec: RowCodec, maxBytes: number) {
    this.#table = table;
    this.#codec = codec;
    this.#bytesLeft = maxBytes;
  }

  /** Locks sagas. Unless it `waits`, it leaves out those that another has locked, and gives them. */
  async lock(ids: readonly string[], waits = true): Promise<string[]> {
    const wanted = [...new Set(ids)].filter((id) => !this.#rows.has(id));
    if (wanted.length === 0) return [];
    const locked = await this.#table.lock(wanted, waits, this.#bytesLeft);
    if (!locked) this.giveUp(TOO_LARGE);
    const { rows, busy } = locked;
    for (const row of await this.#codec.afterLocking(rows)) this.#hold(row.id, row);
    const ended = wanted.filter((id) => !this.#rows.has(id) && !busy.includes(id));
    for (const id of ended) this.#rows.set(id, null);
    return busy;
  }

  /** Locks the sagas of many searches at once. */
  async lockFor(searches: readonly Search[]): Promise<void> {
    const unknown = searches.filter((search) => !this.#found.has(keyOf(search)));
    for (const search of unknown) this.#found.set(keyOf(search), []);
    for (const origin of new Set(unknown.map((search) => search.origin))) {
      const associations = unknown.flatMap((one) => (one.origin === origin ? one.association : []));
      for (const found of await this.#table.find(associations, origin)) {
        this.#found.get(keyOf({ association: found.association, origin }))?.push(found);
      }
    }
    await this.lock(
      searches.flatMap((search) =>
        (this.#found.get(keyOf(search)) ?? []).flatMap(({ id, origin }) =>
          search.ours(origin) ? id : [],
        ),
      ),
    );
  }

  /** The sagas of a search as they are now, locked. */
  async search(search: Search): Promise<SagaRow[]> {
    await this.lockFor([search]);
    return [...this.#rows.values()].filter(
      (row): row is SagaRow =>
        row !== null && row.associations.includes(search.association) && search.ours(row.origin),
    );
  }

  /** A saga that has been locked, unless it has ended. */
  get(id: string): SagaRow | undefined {
    return this.#rows.get(id) ?? undefined;
  }

  /** Changes a saga, or starts one. Null ends it. */
  set(id: string, row: SagaRow | null): void {
    this.#hold(id, row);
    this.#changed.add(id);
  }

  /** Fails the batch. `write` throws the error again, since an interceptor may have caught it. */
  giveUp(reason: string): never {
    this.#failure ??= new Error(reason);
    throw this.#failure;
  }

  async write(): Promise<void> {
    if (this.#failure) throw this.#failure;
    const ids = [...this.#changed];
    this.#changed.clear();
    const kept = await this.#codec.beforeSaving(ids.flatMap((id) => this.get(id) ?? []));
    await Promise.all([
      this.#table.delete(ids.filter((id) => !this.get(id))),
      this.#table.save(kept),
    ]);
  }

  #hold(id: string, row: SagaRow | null): void {
    this.#bytesLeft += bytesOf(this.get(id)) - bytesOf(row);
    if (this.#bytesLeft < 0) this.giveUp(TOO_LARGE);
    this.#rows.set(id, row);
  }
}

const bytesOf = (row?: SagaRow | null) => Buffer.byteLength(row?.state ?? '');
