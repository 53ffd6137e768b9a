import type { History, Read, Subscription } from '../history.ts';
import { randomFor } from '../random.ts';
import type { Traffic } from '../traffic.ts';
import { runReader } from './reader.ts';
import { runSubscriber } from './subscriber.ts';

const [SENDERS, READERS, SUBSCRIBERS] = [16, 6, 6];

/** All the clients of a round, at work. */
export interface Clients {
  /** It grows until they are stopped. */
  readonly history: History;
  /** Lets the commands and reads that are under way end, and starts no more. */
  stopRequests(): Promise<unknown>;
  stopSubscribers(): Promise<unknown>;
}

/** Starts the senders of commands, the readers and the subscribers. The accounts must be open. */
export function startClients(urls: readonly string[], traffic: Traffic, seed: number): Clients {
  const reads: Read[] = [];
  const subscriptions: Subscription[] = [];
  const [requests, streams] = [new AbortController(), new AbortController()];
  const start = (count: number, run: (index: number) => Promise<void>) =>
    Array.from({ length: count }, (_, index) =>
      run(index).catch((error: unknown) => traffic.surprises.push(String(error))),
    );
  const watching = (name: string, { signal }: AbortController) => {
    return { urls, traffic, signal, random: randomFor(seed, name) };
  };
  const requesters = [
    ...start(SENDERS, (index) => traffic.client(seed, `client${index}`, requests.signal)),
    ...start(READERS, (index) =>
      runReader(watching(`reader${index}`, requests), reads, index % 3 !== 0),
    ),
  ];
  const subscribers = start(SUBSCRIBERS, (index) =>
    runSubscriber(watching(`subscriber${index}`, streams), subscriptions, index % 3 === 0),
  );
  return {
    history: { exchanges: traffic.exchanges, unknown: traffic.unknown, reads, subscriptions },
    stopRequests() {
      requests.abort();
      return Promise.all(requesters);
    },
    stopSubscribers() {
      streams.abort();
      return Promise.all(subscribers);
    },
  };
}
