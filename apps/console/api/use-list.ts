import { useState } from 'preact/hooks';
import { withQuery, type Query } from './query.ts';
import { useSession } from './session.ts';
import type { List } from './types.ts';
import { usePoll, type Polled } from './use-poll.ts';

const PAGE_SIZE = 50;

/** The moves that are open from the present page. */
export interface Paging {
  readonly back?: () => void;
  readonly forward?: () => void;
}

/** Polls one page of a list. Another path or query starts at its first page. */
export function useList<Item>(path: string, filter: Query = {}): Polled<readonly Item[]> & Paging {
  const { api } = useSession();
  const list = withQuery(path, filter);
  const [visited, setVisited] = useState({ list, cursors: [] as number[] });
  const cursors = visited.list === list ? visited.cursors : [];
  const query = { ...filter, after: cursors.at(-1), limit: PAGE_SIZE };
  const { data, error } = usePoll(withQuery(path, query), () => api.get<List<Item>>(path, query));
  const turnTo = (to: number[]) => () => setVisited({ list, cursors: to });
  return {
    data: data?.items,
    error,
    back: cursors.length > 0 ? turnTo(cursors.slice(0, -1)) : undefined,
    forward: data?.next ? turnTo([...cursors, data.next]) : undefined,
  };
}
