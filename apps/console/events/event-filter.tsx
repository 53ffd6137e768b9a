import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { hrefOf } from '../ui/route.ts';

/** An event matches with any of the types and all of the tags. */
export type Filter = Readonly<Record<'type' | 'tag', readonly string[]>>;

/** Adds to the filter in the address, and takes from it. */
export function EventFilter({ filter }: { filter: Filter }): VNode {
  const { service } = useSession();

  function add(event: Event) {
    event.preventDefault();
    const form = event.target as HTMLFormElement;
    const text = (new FormData(form).get('term') as string).trim();
    if (!text) return;
    const key = text.includes(':') ? 'tag' : 'type';
    location.hash = hrefOf('events', { ...filter, [key]: [...new Set([...filter[key], text])] });
    form.reset();
  }

  const without = (key: keyof Filter, term: string) =>
    hrefOf('events', { ...filter, [key]: filter[key].filter((other) => other !== term) });

  return (
    <form class="row" role="search" onSubmit={add}>
      <input
        class="search"
        name="term"
        list="event-types"
        aria-label="Filter by type or tag"
        aria-keyshortcuts="/"
        placeholder="An event type, or a tag as key:value"
        autocomplete="off"
      />
      <datalist id="event-types">
        {service.store.events.map(({ name }) => (
          <option key={name} value={name} />
        ))}
      </datalist>
      <button class="button">Add filter</button>
      {(['type', 'tag'] as const).map((key) =>
        filter[key].map((term) => (
          <a key={term} class="chip on" href={without(key, term)} aria-label={`Remove ${term}`}>
            {term} ×
          </a>
        )),
      )}
    </form>
  );
}
