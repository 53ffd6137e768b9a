type Headers = Record<string, string>;

const TIMEOUT_MS = 15_000;

/** What the demo needs of an answer. The status is 0 if there was none. */
export interface Reply {
  readonly status: number;
  /** The headers with which a query sees what this command did. */
  readonly seen: Headers;
}

/** Sends each request to the next node in turn, and counts the answers. It never throws. */
export class BankClient {
  /** How often each status, with its problem's code, was the answer. */
  readonly answers = new Map<string, number>();
  readonly #urls: readonly string[];
  #sent = 0;

  constructor(urls: readonly string[]) {
    this.#urls = urls;
  }

  async send(method: string, path: string, body?: object, headers: Headers = {}): Promise<Reply> {
    try {
      const response = await fetch(this.#next(path), {
        method,
        headers: { ...(body && { 'content-type': 'application/json' }), ...headers },
        body: body && JSON.stringify(body),
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      const text = await response.text();
      const isProblem = response.headers.get('content-type')?.includes('problem+json');
      this.#count(`${response.status} ${isProblem ? JSON.parse(text).code : response.statusText}`);
      const position = response.headers.get('event-position');
      return { status: response.status, seen: position ? { 'min-event-position': position } : {} };
    } catch {
      this.#count('no answer');
      return { status: 0, seen: {} };
    }
  }

  post(path: string, body?: object, headers?: Headers): Promise<Reply> {
    return this.send('POST', path, body, headers);
  }

  get(path: string, headers?: Headers): Promise<Reply> {
    return this.send('GET', path, undefined, headers);
  }

  /** Subscribes, and reads updates until the signal. */
  async watch(path: string, signal: AbortSignal): Promise<void> {
    const headers = { accept: 'text/event-stream' };
    const response = await fetch(this.#next(path), { headers, signal }).catch(() => undefined);
    if (response) this.#count(`${response.status} subscription`);
    await response?.body?.pipeTo(new WritableStream()).catch(() => undefined);
  }

  #next(path: string): URL {
    return new URL(path, this.#urls[this.#sent++ % this.#urls.length]);
  }

  #count(answer: string): void {
    this.answers.set(answer, (this.answers.get(answer) ?? 0) + 1);
  }
}
