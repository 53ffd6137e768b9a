import type * as Kafka from '@platformatic/kafka';
import type { Cursor, Lag, Reader, Received, Transport } from '../inbox/transport.ts';
import { LazyClient } from './client.ts';
import { receivedIn, type FetchedPartition } from './fetched.ts';
import type { Library } from './library.ts';
import type { KafkaOptions } from './settings.ts';

const WAIT_MS = 500;
/** What one broker sends at a time. It sends a larger batch of records whole. */
const FETCH_BYTES = 1024 * 1024;
const READ_COMMITTED = 1;
const EARLIEST = -2n;
const NO_EPOCH = -1;

/** The partitions that one broker leads. */
interface Leader {
  readonly id: number;
  readonly broker: Kafka.Broker;
  readonly partitions: number[];
}

/** A topic as it is now. */
interface Layout {
  readonly leaders: readonly Leader[];
  /** What a cursor lacks: the topic's id, and the earliest offset of each partition that is new to it. */
  readonly missing: Cursor | undefined;
}

type Client = LazyClient<Kafka.Consumer>;

/**
 * A Kafka topic. It joins no consumer group: the inbox's claim says which node reads, and its cursor
 * has each partition's next offset, and the `topicId` that those belong to.
 */
export class TopicTransport implements Transport {
  readonly system = 'kafka';
  readonly destination: string;
  readonly #options: KafkaOptions;
  readonly #forLag: Client;

  constructor(topic: string, options: KafkaOptions) {
    this.destination = topic;
    this.#options = options;
    this.#forLag = this.#newClient();
  }

  open(start: Cursor): Reader {
    const task = `give the events of ${this.destination}`;
    // Fetches have a client of their own, because a broker answers nothing else on a connection
    // while a fetch waits there.
    const [forLayout, forFetches] = [this.#newClient(), this.#newClient()];
    const cursor = { ...start };
    // A fetch for each broker, so that one with nothing to send does not hold up the others.
    const fetching = new Map<number, Promise<readonly [number, FetchedPartition[]]>>();
    let turn = 0;

    async function fetchAny(
      leaders: readonly Leader[],
      consumer: Kafka.Consumer,
      library: Library,
    ) {
      for (const leader of leaders.filter(({ id }) => !fetching.has(id))) {
        // The first partitions may use up the bytes, so each is first in turn.
        leader.partitions.push(...leader.partitions.splice(0, turn++ % leader.partitions.length));
        const fetched = fetchFrom(leader, cursor, { consumer, library, waitMs: WAIT_MS });
        fetching.set(
          leader.id,
          fetched.then((partitions) => [leader.id, partitions]),
        );
      }
      const [id, partitions] = await Promise.race(fetching.values());
      fetching.delete(id);
      // By the cursor, since a partition whose leader has changed may have been fetched twice.
      return partitions.flatMap((one) => receivedIn(one, offsetOf(cursor, one.partitionIndex)));
    }

    const next = async (signal: AbortSignal): Promise<Received[]> => {
      const layoutOf = (consumer: Kafka.Consumer) => this.#layoutOf(consumer, cursor);
      const { leaders, missing } = await forLayout.use(task, layoutOf, signal);
      const received = missing
        ? [{ cursor: missing }]
        : await forFetches.use(task, (...client) => fetchAny(leaders, ...client), signal);
      for (const one of received) Object.assign(cursor, one.cursor);
      return received;
    };
    return { next, close: () => [forLayout, forFetches].forEach((client) => client.close()) };
  }

  lag(stored: Cursor, signal: AbortSignal): Promise<Lag> {
    const ask = async (consumer: Kafka.Consumer, library: Library) => {
      const { leaders, missing } = await this.#layoutOf(consumer, stored, { forceUpdate: true });
      const cursor = { ...stored, ...missing };
      const peek = (one: Leader) =>
        fetchFrom(one, cursor, { consumer, library, waitMs: 0, bytes: 1 });
      let [events, oldestMs] = [0, Infinity];
      for (const found of (await Promise.all(leaders.map(peek))).flat()) {
        events += Math.max(
          0,
          Number(found.lastStableOffset - offsetOf(cursor, found.partitionIndex)),
        );
        oldestMs = Math.min(oldestMs, Number(found.records?.[0]?.firstTimestamp ?? Infinity));
      }
      return { events, oldestMs: Number.isFinite(oldestMs) ? oldestMs : NaN };
    };
    return this.#forLag.use(`give the end of ${this.destination}`, ask, signal);
  }

  close(): void {
    this.#forLag.close();
  }

  #newClient(): Client {
    const groupId = this.#options.client.clientId;
    return new LazyClient(
      this.#options,
      ({ Consumer }, base) => new Consumer({ ...base, groupId }),
    );
  }

  async #layoutOf(
    consumer: Kafka.Consumer,
    cursor: Cursor,
    options: Kafka.MetadataOptions = {},
  ): Promise<Layout> {
    const name = this.destination;
    const { topics, brokers } = await consumer.metadata({ ...options, topics: [name] });
    const { id: topicId, partitions } = topics.get(name) as Kafka.ClusterTopicMetadata;
    if ((cursor.topicId ?? topicId) !== topicId) {
      throw new Error(
        'The stored offsets are of another topic, or it has been deleted and made again. Reset this inbox to read it from its start.',
      );
    }
    const leaders = new Map<number, Leader>();
    partitions.forEach(({ leader: id }, partition) => {
      const broker = brokers.get(id);
      if (!broker) throw new Error(`Partition ${partition} has no leader.`);
      if (!leaders.get(id)?.partitions.push(partition))
        leaders.set(id, { id, broker, partitions: [partition] });
    });
    const unread = [...partitions.keys()].filter((partition) => !(partition in cursor));
    if (unread.length === 0) return { leaders: [...leaders.values()], missing: undefined };
    const earliest = (await consumer.listOffsets({ topics: [name], timestamp: EARLIEST })).get(
      name,
    );
    const starts = unread.map(
      (partition) => [partition, String(earliest?.[partition] ?? 0)] as const,
    );
    return { leaders: [...leaders.values()], missing: { topicId, ...Object.fromEntries(starts) } };
  }
}

function offsetOf(cursor: Cursor, partition: number): bigint {
  return BigInt(cursor[partition] ?? 0);
}

interface FetchOptions {
  readonly consumer: Kafka.Consumer;
  readonly library: Library;
  readonly waitMs: number;
  readonly bytes?: number;
}

// Not the client's own `fetch`, which lets the records of some aborted transactions through.
async function fetchFrom(
  { broker, partitions }: Leader,
  cursor: Cursor,
  { consumer, library: { fetchV13 }, waitMs, bytes = FETCH_BYTES }: FetchOptions,
): Promise<FetchedPartition[]> {
  const wanted = partitions.map((partition) => ({
    partition,
    fetchOffset: offsetOf(cursor, partition),
    partitionMaxBytes: bytes,
    currentLeaderEpoch: NO_EPOCH,
    lastFetchedEpoch: NO_EPOCH,
  }));
  const connection = await consumer.connections.get(broker);
  const topics = [{ topicId: cursor.topicId ?? '', partitions: wanted }];
  // With the session 0 and its epoch -1, the broker keeps nothing between fetches.
  const { responses } = await fetchV13.api
    .async(connection, waitMs, 1, bytes, READ_COMMITTED, 0, -1, topics, [], '')
    .catch((error: Kafka.ResponseError) => {
      if (!error.findBy?.('apiId', 'OFFSET_OUT_OF_RANGE')) throw error;
      throw new Error(
        'It no longer has the next offset, so events that were never read may be gone. Have the producer publish them again, and reset this inbox.',
      );
    });
  return responses.flatMap((topic) => topic.partitions);
}
