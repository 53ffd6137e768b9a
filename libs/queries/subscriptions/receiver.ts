import type { Database } from '#database';
import { Batcher, Loop, type Unregister } from '#messaging/internal';
import type { Logger } from '#telemetry';
import { UPDATES } from './emitter.ts';
import { Mailbox, type Interest } from './mailbox.ts';
import { lost, type Envelope } from './topic.ts';

const POLL_MS = 250;
const IDLE_MS = 60_000;

/** Someone on this node who follows a topic. */
export interface Recipient {
  receive(envelope: Envelope): void;
  /** Nothing more will come. */
  end(error: Error): void;
}

/** Fetches this node's updates and hands them to its recipients. It has a mailbox only while needed. */
export class UpdateReceiver {
  readonly #database: Database;
  readonly #recipients = new Map<string, Set<Recipient>>();
  readonly #registered = new Set<string>();
  readonly #changes: Batcher<Interest, undefined>;
  readonly #loop: Loop;
  #mailbox: Mailbox | undefined;

  constructor(database: Database, log: Logger) {
    this.#database = database;
    this.#changes = new Batcher({
      serve: (interests) => this.#register(interests).then(() => []),
    });
    this.#loop = new Loop({
      round: () => this.#deliver(),
      onError: (err) => log.warn({ err }, 'Updates may have been lost; subscriptions have ended.'),
    });
    database.signals.on(UPDATES, () => this.#loop.wake());
  }

  /** Resolves once every later update on the topic will reach the recipient. */
  async follow(interest: Interest, recipient: Recipient): Promise<Unregister> {
    const { topic } = interest;
    const recipients = this.#recipients.get(topic) ?? new Set();
    this.#recipients.set(topic, recipients.add(recipient));
    const unfollow = () => {
      recipients.delete(recipient);
      if (recipients.size > 0 || this.#recipients.get(topic) !== recipients) return;
      this.#recipients.delete(topic);
      // A failure there ends every subscription, which leaves nothing to do here.
      this.#changes.submit(interest).catch(() => undefined);
    };
    await this.#changes.submit(interest);
    this.#loop.start().wake();
    return unfollow;
  }

  /** Ends every recipient with this error, and gives up the mailbox. */
  async stop(error: Error): Promise<void> {
    const closing = this.#abandon(error);
    await Promise.all([closing, this.#loop.stop()]);
  }

  // Brings the database in line with who follows these topics now.
  async #register(interests: readonly Interest[]): Promise<void> {
    const added = interests.filter(
      ({ topic }) => this.#recipients.has(topic) && !this.#registered.has(topic),
    );
    const dropped = interests
      .map(({ topic }) => topic)
      .filter((topic) => !this.#recipients.has(topic) && this.#registered.delete(topic));
    if (added.length === 0 && dropped.length === 0) return;
    if (this.#recipients.size === 0) return this.#close();
    const before = this.#mailbox;
    const mailbox = before ?? new Mailbox(this.#database);
    try {
      await mailbox.change(added, dropped);
    } catch (error) {
      void this.#abandon(lost('This node could not register its subscribers.', error));
      throw error;
    }
    if (this.#mailbox !== before) return;
    this.#mailbox = mailbox;
    for (const { topic } of added) this.#registered.add(topic);
    if (this.#recipients.size === 0) await this.#close();
  }

  async #deliver(): Promise<number> {
    const mailbox = this.#mailbox;
    if (!mailbox) return IDLE_MS;
    try {
      const { envelopes, more } = await mailbox.fetch();
      // Its recipients have gone, and any new ones get their updates from the new mailbox.
      if (this.#mailbox !== mailbox) return 0;
      for (const envelope of envelopes) {
        for (const recipient of this.#recipients.get(envelope.topic) ?? []) {
          recipient.receive(envelope);
        }
      }
      return more ? 0 : POLL_MS;
    } catch (error) {
      if (this.#mailbox !== mailbox) return 0;
      void this.#abandon(lost('This node could not fetch its updates.', error));
      throw error;
    }
  }

  async #abandon(error: Error): Promise<void> {
    const recipients = [...this.#recipients.values()].flatMap((set) => [...set]);
    this.#recipients.clear();
    const closing = this.#close();
    for (const recipient of recipients) recipient.end(error);
    await closing;
  }

  async #close(): Promise<void> {
    const mailbox = this.#mailbox;
    this.#mailbox = undefined;
    this.#registered.clear();
    // If this fails, the mailbox expires.
    await mailbox?.close().catch(() => undefined);
  }
}
