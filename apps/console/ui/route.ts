import { useLayoutEffect, useState } from 'preact/hooks';
import { withQuery, type Query } from '../api/query.ts';

/** Where the operator is: `#/events?tag=order:1` is the page `events`, with a query. */
export interface Route {
  readonly page: string;
  readonly query: URLSearchParams;
}

/** The address of a page. It is always a fragment, whatever the query holds. */
export function hrefOf(page: string, query?: Query): string {
  return withQuery(`#/${page}`, query);
}

/** The present route. */
export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useLayoutEffect(() => {
    const follow = () => setHash(location.hash);
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  const [, page = '', query] = /^#\/?([^?]*)(.*)$/.exec(hash) ?? [];
  return { page: page || 'overview', query: new URLSearchParams(query) };
}
