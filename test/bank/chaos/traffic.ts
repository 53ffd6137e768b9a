import { setTimeout as pause } from 'node:timers/promises';
import { randomFor, type Random } from './random.ts';

const ANSWER_TIMEOUT_MS = 3000;
const GIVE_UP_MS = 120_000;

/** A definite answer. */
export interface Answer {
  readonly status: number;
  readonly position: number;
  readonly body: { readonly code?: string; readonly balance?: number };
}

/** A command, and what its client was told. The log tells it from all others by `kind` and `id`. */
export interface Exchange extends Answer {
  readonly kind: 'deposit' | 'withdrawal' | 'transfer' | 'acceptance';
  readonly id: string;
  /** The answer to sending it once more, with the same key. */
  readonly repeated?: Answer;
}

/** Clients of the bank, who repeat each request with its idempotency key until they are answered. */
export class Traffic {
  readonly accounts: readonly string[];
  readonly exchanges: Exchange[] = [];
  /** Answers that no fault excuses, such as a 500. */
  readonly surprises: string[] = [];
  retries = 0;
  readonly #urls: readonly string[];

  constructor(urls: readonly string[], accounts: number) {
    this.#urls = urls;
    this.accounts = Array.from({ length: accounts }, (_, index) => `account-${index}`);
  }

  /** Opens the accounts, and pays something into each. */
  async open(balance: number): Promise<void> {
    const random = randomFor(0, 'opening');
    for (const accountId of this.accounts) {
      const customerId = `owner-of-${accountId}`;
      const customer = { customerId, username: customerId };
      await this.#send(random, customerId, '/customers', customer);
      await this.#send(random, accountId, '/accounts', { accountId, customerId, kind: 'checking' });
      await this.cash(random, 'deposit', `first-${accountId}`, accountId, balance);
    }
  }

  /** One client, who sends one command after another until `signal` aborts. */
  async client(seed: number, name: string, signal: AbortSignal): Promise<void> {
    for (let number = 1; !signal.aborted; number++) {
      const id = `${name}-${number}`;
      const random = randomFor(seed, id);
      const kind = random.pick(['deposit', 'withdrawal', 'withdrawal', 'transfer'] as const);
      await pause(random.between(0, 100));
      if (kind === 'transfer') await this.transfer(random, id);
      else await this.cash(random, kind, id, random.pick(this.accounts), random.between(1, 500));
    }
  }

  async cash(
    random: Random,
    kind: 'deposit' | 'withdrawal',
    id: string,
    accountId: string,
    amount: number,
  ): Promise<void> {
    await this.#exchange(random, kind, id, `/accounts/${accountId}/${kind}s`, { amount, note: id });
  }

  /** Requests a transfer, and mostly accepts it, about when it expires. */
  async transfer(random: Random, id: string): Promise<void> {
    const [from, to] = random.shuffled(this.accounts);
    const [amount, acceptWithinMs] = [random.between(1, 500), random.between(1, 300)];
    const acceptAfterMs = random.chance(0.75) ? random.between(0, 300) : undefined;
    const request = { transferId: id, from, to, amount, acceptWithinMs };
    await this.#exchange(random, 'transfer', id, '/transfers', request);
    if (acceptAfterMs === undefined) return;
    await pause(acceptAfterMs);
    await this.#exchange(random, 'acceptance', id, `/transfers/${id}/acceptance`, {});
  }

  async #exchange(random: Random, kind: Exchange['kind'], id: string, path: string, body: object) {
    const send = () => this.#send(random, `${kind}-${id}`, path, body);
    const repeats = random.chance(0.05);
    const answer = await send();
    this.exchanges.push({ kind, id, ...answer, repeated: repeats ? await send() : undefined });
  }

  async #send(random: Random, key: string, path: string, body: object): Promise<Answer> {
    for (const start = Date.now(); Date.now() - start < GIVE_UP_MS; this.retries++) {
      const answer = await post(random.pick(this.#urls) + path, key, body).catch(() => undefined);
      if (answer && answer.status !== 503 && answer.body.code !== 'concurrency-conflict') {
        if (answer.status < 300 || BUSINESS.includes(answer.body.code)) return answer;
        this.surprises.push(`${key} was answered ${answer.status} ${answer.body.code}`);
        if (answer.status < 500) return answer;
      }
      await pause(50);
    }
    throw new Error(`${key} had no definite answer in ${GIVE_UP_MS} ms.`);
  }
}

const BUSINESS: unknown[] = ['insufficient-funds', 'transfer-closed'];

async function post(url: string, key: string, body: object): Promise<Answer> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'idempotency-key': key },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS),
  });
  const { code, balance } = (await response.json()) as Answer['body'];
  const position = Number(response.headers.get('event-position'));
  return { status: response.status, position, body: { code, balance } };
}
