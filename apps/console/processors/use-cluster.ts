import { useRef } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import type { EventPage, List, Processor } from '../api/types.ts';
import { usePoll, type Polled } from '../api/use-poll.ts';
import { record, type Sample } from './history.ts';

/** The processors and the log, now and since the console was opened. */
export interface Cluster {
  readonly processors: readonly Processor[];
  readonly head: number;
  readonly history: readonly Sample[];
}

/** Polls the processors and the head of the log every second. */
export function useCluster(): Polled<Cluster> {
  const { api } = useSession();
  const history = useRef<readonly Sample[]>([]);

  async function load(): Promise<Cluster> {
    const [{ items: processors }, { head }] = await Promise.all([
      api.get<List<Processor>>('/processors'),
      api.get<EventPage>('/events', { limit: 1, order: 'newest-first' }),
    ]);
    const lags = new Map(processors.map(({ name, lag }) => [name, lag]));
    history.current = record(history.current, { at: Date.now(), head, lags });
    return { processors, head, history: history.current };
  }

  return usePoll('cluster', load, { everyMs: 1000 });
}
