import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { usePoll } from '../api/use-poll.ts';
import { formatCount } from '../ui/format.ts';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { Json } from '../ui/values.tsx';
import { History } from './history.tsx';
import { pathOf, type Chosen, type EntityState } from './types.ts';
import './entities.css';

/** The entity `?name=&id=`, with its history from the version `&after=` on, or else its latest steps. */
export function EntitiesPage({ query }: { query: URLSearchParams }): VNode {
  const { service } = useSession();
  const [name, id] = [query.get('name'), query.get('id')];
  const after = query.has('after') ? Number(query.get('after')) : undefined;
  return (
    <Page title="Entities" lead="An entity’s state, and what each event did to it.">
      {service.entities.length === 0 ? (
        <Empty title="No entities">This service has no command that belongs to one.</Empty>
      ) : (
        <>
          <Chooser key={`${name} ${id}`} name={name ?? ''} id={id ?? ''} />
          {name && id ? (
            <Entity chosen={{ name, id }} after={after} />
          ) : (
            <Empty title="Choose an entity">
              Enter its id, or follow the link from one of its events.
            </Empty>
          )}
        </>
      )}
    </Page>
  );
}

function Chooser({ name, id }: Chosen): VNode {
  const { service } = useSession();
  function show(event: Event) {
    event.preventDefault();
    const fields = [...new FormData(event.currentTarget as HTMLFormElement)] as [string, string][];
    location.hash = hrefOf('entities', Object.fromEntries(fields));
  }
  return (
    <form class="row" role="search" onSubmit={show}>
      <select name="name" aria-label="Kind of entity">
        {service.entities.map((entity) => (
          <option selected={entity.name === name}>{entity.name}</option>
        ))}
      </select>
      <input
        class="search"
        name="id"
        defaultValue={id}
        required
        aria-label="Id"
        aria-keyshortcuts="/"
        placeholder="Its id"
        autocomplete="off"
      />
      <button class="button">Show</button>
    </form>
  );
}

function Entity({ chosen, after }: { chosen: Chosen; after?: number }): VNode {
  const { api, service } = useSession();
  const path = pathOf(chosen);
  const present = usePoll(path, () => api.get<EntityState>(path));
  const hasEvents = service.entities.some(({ name, tag }) => name === chosen.name && tag);
  // If an event cannot be folded there is no present state, and the history shows which event it is.
  const version = present.data?.version;
  const isBroken = present.error !== undefined && !present.error.startsWith('There is no');
  return (
    <div class="beside">
      <div class="stack">
        <Loaded from={present}>
          {() =>
            !hasEvents && (
              <Empty title="No history">It is state-stored: only its present is kept.</Empty>
            )
          }
        </Loaded>
        {hasEvents && (version !== undefined || isBroken) && (
          <History {...{ chosen, after, version }} />
        )}
      </div>
      {present.data && (
        <aside class="card stack" aria-label="Present state">
          <h2>
            Now <small>version {formatCount(present.data.version)}</small>
          </h2>
          {present.data.deleted ? (
            <p class="muted">It has been deleted.</p>
          ) : (
            <Json value={present.data.state} />
          )}
        </aside>
      )}
    </div>
  );
}
