import { setTimeout as pause } from 'node:timers/promises';
import { send, type Request } from './clients/send.ts';
import type { Answer, Command, Exchange, UnknownOutcome } from './history.ts';
import { randomFor, type Random } from './random.ts';

/** How a client goes about a command: with which nodes, with a key or not, and for how many tries. */
interface Manner extends Pick<Request, 'tries' | 'pickUrl'> {
  readonly hasKey: boolean;
  /** Whether it sends the command once more after a definite answer. */
  readonly repeats: boolean;
}

/** Clients who send the bank commands, and the record of what they were told. */
export class Traffic {
  readonly accounts: readonly string[];
  readonly exchanges: Exchange[] = [];
  readonly unknown: UnknownOutcome[] = [];
  /** Answers that no fault excuses, such as a 500. */
  readonly surprises: string[] = [];
  retries = 0;
  /** While this is set, clients request no transfer, so that the running sagas come to an end. */
  transfersPaused = false;
  readonly #urls: readonly string[];
  #probes = 0;

  constructor(urls: readonly string[], accounts: number) {
    this.#urls = urls;
    this.accounts = Array.from({ length: accounts }, (_, index) => `account-${index}`);
  }

  /** Opens the accounts, and pays something into each. */
  async open(balance: number): Promise<void> {
    const random = randomFor(0, 'opening');
    const manner = persistent(() => random.pick(this.#urls));
    for (const accountId of this.accounts) {
      const customerId = `owner-of-${accountId}`;
      const customer = { customerId, username: customerId };
      const account = { accountId, customerId, kind: 'checking' };
      await send({ ...manner, key: customerId, path: '/customers', body: customer }, this);
      await send({ ...manner, key: accountId, path: '/accounts', body: account }, this);
      const id = `first-${accountId}`;
      await this.#cash(manner, { kind: 'deposit', id, accountId, amount: balance });
    }
  }

  /** One client, who sends one command after another until `signal` aborts. */
  async client(seed: number, name: string, signal: AbortSignal): Promise<void> {
    for (let number = 1; !signal.aborted; number++) {
      const id = `${name}-${number}`;
      const random = randomFor(seed, id);
      const kind = random.pick(['deposit', 'withdrawal', 'withdrawal', 'transfer'] as const);
      await pause(random.between(0, 100));
      if (kind !== 'transfer') {
        const [accountId, amount] = [random.pick(this.accounts), random.between(1, 500)];
        await this.#cash(this.#manner(random), { kind, id, accountId, amount });
      } else if (!this.transfersPaused) await this.transfer(random, id, () => this.#manner(random));
    }
  }

  /** Requests a transfer, and mostly accepts it, about when it expires. By default it tries until answered. */
  async transfer(
    random: Random,
    id: string,
    manner = (): Manner => persistent(() => random.pick(this.#urls)),
  ): Promise<void> {
    const [from, to] = random.shuffled(this.accounts);
    const [amount, acceptWithinMs] = [random.between(1, 500), random.between(1, 300)];
    const acceptAfterMs = random.chance(0.75) ? random.between(0, 300) : undefined;
    const [requesting, accepting] = [manner(), manner()];
    const request = { transferId: id, from, to, amount, acceptWithinMs };
    const told = await this.#exchange(requesting, { kind: 'transfer', id }, '/transfers', request);
    if (acceptAfterMs === undefined || !told || told.status >= 300) return;
    await pause(acceptAfterMs);
    await this.#exchange(accepting, { kind: 'acceptance', id }, `/transfers/${id}/acceptance`, {});
  }

  /** Deposits a cent at one node, and resolves when that node has acknowledged it. */
  async probe(url: string): Promise<void> {
    const accountId = this.accounts[++this.#probes % this.accounts.length];
    const command = { kind: 'deposit', id: `probe-${this.#probes}`, accountId, amount: 1 } as const;
    const manner = persistent(() => url);
    await this.#cash(manner, command);
  }

  #manner(random: Random): Manner {
    const manner = persistent(() => random.pick(this.#urls));
    const draw = random.between(1, 20);
    if (draw <= 3) return { ...manner, hasKey: false, tries: 1 };
    if (draw <= 5) return { ...manner, tries: 2 };
    return { ...manner, repeats: draw === 6 };
  }

  #cash(manner: Manner, command: Command): Promise<unknown> {
    const { kind, id, accountId, amount } = command;
    return this.#exchange(manner, command, `/accounts/${accountId}/${kind}s`, { amount, note: id });
  }

  async #exchange(
    manner: Manner,
    command: Command,
    path: string,
    body: object,
  ): Promise<Answer | undefined> {
    const { hasKey, repeats } = manner;
    const key = hasKey ? `${command.kind}-${command.id}` : undefined;
    const request = { ...manner, key, path, body };
    const start = performance.now();
    const answer = await send(request, this);
    const sent = { ...command, start, end: performance.now() };
    const repeated = repeats ? await send(request, this) : undefined;
    if (answer) this.exchanges.push({ ...sent, ...answer, repeated });
    else this.unknown.push({ ...sent, hasKey });
    return answer;
  }
}

function persistent(pickUrl: () => string): Manner {
  return { pickUrl, hasKey: true, tries: Infinity, repeats: false };
}
