import { FrameworkError, Registry, type Query, type Unregister } from '#messaging/internal';
import type { QueryHandler } from './handler.ts';

/** The handlers of a bus, by the name of their query and the kind of their response. */
export class HandlerTable {
  readonly #byName = new Map<string, Registry<QueryHandler>>();

  add(handler: QueryHandler): Unregister {
    const handlers = this.#byName.get(handler.query.name) ?? new Registry();
    this.#byName.set(handler.query.name, handlers);
    return handlers.add(handler);
  }

  of(name: string): readonly QueryHandler[] {
    return this.#byName.get(name)?.items ?? [];
  }

  /** The first handler that fits. One with a single result will do for a list. */
  pick({ name }: Query, wanted: 'one' | 'many' | 'paged'): QueryHandler {
    const handlers = this.of(name);
    const fitting = handlers.find(({ cursorOf, response }) =>
      wanted === 'paged' ? cursorOf : response === wanted,
    );
    const found = fitting ?? (wanted === 'many' ? handlers[0] : undefined);
    if (found) return found;
    const lacking = wanted === 'one' ? 'with one result' : 'in pages';
    const which = handlers.length > 0 ? ` that answers ${lacking}` : '';
    throw new FrameworkError('no-handler', `The query ${name} has no handler${which}.`);
  }

  describe(): object[] {
    return [...this.#byName.values()]
      .flatMap(({ items }) => items)
      .map(({ query: { name }, response, reads }) => ({ name, response, reads }));
  }
}
