import type { Api } from '../api/client.ts';
import type { Query } from '../api/query.ts';
import type { EventPage, StoredEvent } from '../api/types.ts';

const CHAIN_LIMIT = 500;
const MOST_CHAINS = 8;
const MOST_TAGS = 6;
const NEIGHBOURS = 100;

/** The events to draw. */
export interface Flow {
  /** The one that was asked for, or the first of the chain that was. */
  readonly focus?: StoredEvent;
  readonly events: readonly StoredEvent[];
  /** Some are left out, because a chain is too long or a saga has too many. */
  readonly partial: boolean;
}

type Read = (query: Query) => Promise<readonly StoredEvent[]>;

/** Loads a chain, by its id or by the position of an event in it, and the other chains of its sagas. */
export async function loadFlow(
  api: Api,
  start: { event: number } | { chain: string },
): Promise<Flow> {
  const read: Read = async (query) => (await api.get<EventPage>('/events', query)).items;
  let isCut = false;
  async function readChain(correlationId: string) {
    const { items, cutShort } = await api.get<EventPage>('/events', {
      correlationId,
      limit: CHAIN_LIMIT,
    });
    isCut ||= cutShort ?? items.length === CHAIN_LIMIT;
    return items;
  }

  const [focus] = await read({
    ...('event' in start ? { after: start.event - 1 } : { correlationId: start.chain }),
    limit: 1,
  });
  if (!focus) return { events: [], partial: false };
  const { correlationId } = focus.metadata;
  const own = correlationId ? await readChain(correlationId) : [];
  const others = await otherChainsOfSagas(own, read);
  const chains = [own, ...(await Promise.all(others.slice(0, MOST_CHAINS).map(readChain)))];

  const byId = new Map([focus, ...chains.flat()].map((event) => [event.id, event]));
  const partial = others.length > MOST_CHAINS || isCut;
  return { focus, events: [...byId.values()], partial };
}

// The log has no index by saga. But a saga's events tend to share a tag, so its other chains are
// looked for among the nearest events that have one of this chain's tags.
async function otherChainsOfSagas(chain: readonly StoredEvent[], read: Read): Promise<string[]> {
  const sagas = new Set(chain.flatMap(({ metadata }) => metadata.sagaId ?? []));
  const [first] = chain;
  if (!first || sagas.size === 0) return [];
  const tags = [...new Set(chain.flatMap((event) => event.tags))].slice(0, MOST_TAGS);
  const neighbours = await Promise.all(
    tags.flatMap((tag) => [
      read({ tag, limit: NEIGHBOURS, after: first.position }),
      read({ tag, limit: NEIGHBOURS, before: first.position, order: 'newest-first' }),
    ]),
  );
  const found = neighbours
    .flat()
    .filter(({ metadata: { sagaId } }) => sagaId !== undefined && sagas.has(sagaId))
    .flatMap(({ metadata }) => metadata.correlationId ?? []);
  return [...new Set(found)].filter((id) => id !== first.metadata.correlationId);
}
