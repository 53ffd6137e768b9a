import type { Associate, SagaRow, SagaTable } from './saga-table.ts';

/** The sagas that have an association, as far as their origin is `ours`. */
export interface Search {
  readonly association: string;
  readonly ours: (origin: string) => boolean;
}

/**
 * The sagas of one kind that a unit of work has locked. They change in memory, and are written
 * together, so a batch of steps takes no more statements than one.
 */
export class HeldSagas {
  readonly #table: SagaTable;
  readonly #afterLocking: (rows: readonly SagaRow[]) => Promise<void>;
  readonly #found = new Map<string, Associate[]>();
  /** Null for a saga that has ended. */
  readonly #rows = new Map<string, SagaRow | null>();
  readonly #changed = new Set<string>();

  /** No saga is handed out before `afterLocking` has ended for it. */
  constructor(table: SagaTable, afterLocking: (rows: readonly SagaRow[]) => Promise<void>) {
    this.#table = table;
    this.#afterLocking = afterLocking;
  }

  /** Locks sagas. Unless it `waits`, it leaves out those that another has locked, and gives them. */
  async lock(ids: readonly string[], waits = true): Promise<string[]> {
    const wanted = [...new Set(ids)].filter((id) => !this.#rows.has(id));
    if (wanted.length === 0) return [];
    const { rows, busy } = await this.#table.lock(wanted, waits);
    await this.#afterLocking(rows);
    for (const row of rows) this.#rows.set(row.id, row);
    const ended = wanted.filter((id) => !this.#rows.has(id) && !busy.includes(id));
    for (const id of ended) this.#rows.set(id, null);
    return busy;
  }

  /** Locks the sagas of many searches at once. */
  async lockFor(searches: readonly Search[]): Promise<void> {
    const unknown = searches.map((one) => one.association).filter((one) => !this.#found.has(one));
    for (const association of unknown) this.#found.set(association, []);
    for (const found of unknown.length > 0 ? await this.#table.find(unknown) : []) {
      this.#found.get(found.association)?.push(found);
    }
    await this.lock(
      searches.flatMap(({ association, ours }) =>
        (this.#found.get(association) ?? []).flatMap(({ id, origin }) => (ours(origin) ? id : [])),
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
    this.#rows.set(id, row);
    this.#changed.add(id);
  }

  async write(): Promise<void> {
    const ids = [...this.#changed];
    this.#changed.clear();
    await Promise.all([
      this.#table.delete(ids.filter((id) => !this.get(id))),
      this.#table.save(ids.flatMap((id) => this.get(id) ?? [])),
    ]);
  }
}
