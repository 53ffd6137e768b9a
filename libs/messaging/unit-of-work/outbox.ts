import { defineResource } from './resource.ts';
import type { UnitOfWork } from './unit-of-work.ts';

/** Collects items during a unit of work, and hands them over together just before it commits. */
export class Outbox<Item> {
  readonly #waiting = defineResource<{ unit: UnitOfWork; item: Item }[]>('outbox');
  readonly #flush: (items: readonly Item[], root: UnitOfWork) => Promise<void>;

  /** `flush` gets the items in order, without those of nested units that failed. */
  constructor(flush: (items: readonly Item[], root: UnitOfWork) => Promise<void>) {
    this.#flush = flush;
  }

  add(unit: UnitOfWork, item: Item): void {
    unit.assertOpen();
    const { root } = unit;
    const waiting = root.get(this.#waiting) ?? root.set(this.#waiting, []);
    if (waiting.length === 0) {
      root.on('beforeCommit', async () => {
        const kept = waiting.splice(0).filter((entry) => !entry.unit.failed);
        const items = kept.map((entry) => entry.item);
        if (items.length > 0) await this.#flush(items, root);
      });
    }
    waiting.push({ unit, item });
  }
}
