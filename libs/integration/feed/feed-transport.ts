import { bounded, limits, pause, unavailable } from '#messaging/internal';
import { noSpans, tracedFetch, unsampledTrace, type Fetch } from '#telemetry/internal';
import { BATCH } from '../cloud-event.ts';
import type { FeedAddress } from '../inbox/inbox.ts';
import type { Cursor, Lag, Reader, Received, Transport } from '../inbox/transport.ts';
import { LAG_HEADERS } from './route.ts';

/** Below the 30 s after which many proxies give up on a silent request. */
const WAIT_MS = 10_000;
const ANSWER_TIMEOUT_MS = 10_000;
/** A Myelin feed stays far below this. Another is asked for fewer events if it does not. */
const MOST_BYTES = 32 * 1024 * 1024;
/** A feed that answers at once with nothing new is asked no more often than this. */
const POLL_MS = 250;
const GATHER_MS_PER_EVENT = 2;
const LONGEST_GATHER_MS = 20;

class PageTooLarge extends Error {}

interface PageRequest {
  readonly after: string | undefined;
  readonly limit: number;
  readonly waitMs: number;
  readonly headers?: Record<string, string>;
}

/**
 * Another service's feed. The cursor's `after` is the id of the last event. Events without an id
 * cannot be named, so `unnamed` counts those that have been taken since.
 */
export class FeedTransport implements Transport {
  readonly system = 'http';
  /** Without credentials or a query, so that it can be shown. */
  readonly destination: string;
  readonly #url: URL;
  readonly #token: FeedAddress['token'];
  readonly #fetch: Fetch;

  constructor(url: string, token: FeedAddress['token'], fetch: Fetch) {
    this.#url = new URL(url);
    if (this.#url.pathname === '/') this.#url.pathname = '/feed';
    this.destination = this.#url.origin + this.#url.pathname;
    this.#token = token;
    this.#fetch = fetch;
  }

  open(start: Cursor): Reader {
    let [after, unnamed] = [start.after, Number(start.unnamed ?? 0)];
    let limit: number = limits.pageSize;
    // The first request does not wait, so that the end of an outage shows at once.
    let waitMs = 0;
    let notBefore = 0;
    const next = async (signal: AbortSignal): Promise<Received[]> => {
      if (notBefore > performance.now()) await pause(notBefore - performance.now(), signal);
      const [asked, askedAt] = [{ after, limit, waitMs }, performance.now()];
      const page = await this.#get(asked, signal).catch((error: Error) => {
        if (!(error.cause instanceof PageTooLarge) || limit === 1) throw error;
      });
      limit = page ? Math.min(limit * 2, limits.pageSize) : Math.ceil(limit / 10);
      const items = page?.items ?? [];
      const firstNamed = items.findIndex(idOf);
      const taken = Math.min(unnamed, firstNamed < 0 ? items.length : firstNamed);
      const received = items.slice(taken).map((event): Received => {
        [after, unnamed] = idOf(event) ? [idOf(event), 0] : [after, unnamed + 1];
        return { cursor: { after, unnamed: String(unnamed) }, content: { event } };
      });
      // Under load, fewer and larger pages cost both services less. A lone event does not wait.
      const gatherMs = items.length >= 100 ? 0 : (items.length - 1) * GATHER_MS_PER_EVENT;
      const isStill = page && after === asked.after && (waitMs > 0 || items.length > 0);
      notBefore = isStill
        ? askedAt + POLL_MS
        : performance.now() + Math.min(gatherMs, LONGEST_GATHER_MS);
      waitMs = WAIT_MS;
      return received;
    };
    return { next, close: () => undefined };
  }

  async lag({ after, unnamed = '0' }: Cursor, signal: AbortSignal): Promise<Lag> {
    const headers = { [LAG_HEADERS.request]: 'true' };
    const request = { after, limit: Number(unnamed) + 1, waitMs: 0, headers };
    const { items, remaining } = await this.#get(request, signal);
    const ahead = items.slice(Number(unnamed)) as ({ time?: unknown } | null)[];
    return { events: remaining ?? ahead.length, oldestMs: Date.parse(String(ahead[0]?.time)) };
  }

  close(): void {
    // Each request ends with its signal.
  }

  async #get(request: PageRequest, signal: AbortSignal) {
    const own = new AbortController();
    const timeoutMs = request.waitMs + ANSWER_TIMEOUT_MS;
    try {
      return await bounded(() => this.#ask(request, own.signal), 'It', { timeoutMs, signal });
    } catch (cause) {
      throw unavailable('remote', `The feed at ${this.destination} cannot be read.`, cause);
    } finally {
      own.abort();
    }
  }

  async #ask({ headers, ...query }: PageRequest, signal: AbortSignal) {
    const url = new URL(this.#url);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const token = typeof this.#token === 'function' ? await this.#token() : this.#token;
    // `Headers` would refuse such a token too, but would quote it.
    if (token && /[^!-~]/.test(token)) throw new Error('Its token is not ASCII without spaces.');
    // In an unsampled trace, or the producer would record a trace for every poll.
    const response = await tracedFetch(
      this.#fetch,
      noSpans,
      unsampledTrace(),
      signal,
    )(url, {
      headers: { accept: BATCH, ...(token && { authorization: `Bearer ${token}` }), ...headers },
      redirect: 'manual',
    });
    const body = await jsonOf(response);
    if (response.status !== 200) throw refusalOf(response.status, body);
    if (!Array.isArray(body)) throw new Error('Its answer is not a JSON array.');
    const remaining = /^\d+$/.exec(response.headers.get(LAG_HEADERS.answer) ?? '');
    return { items: body as unknown[], remaining: remaining && Number(remaining[0]) };
  }
}

/** An event's id, if it can be sent back as `after`. */
function idOf(event: unknown): string | undefined {
  const id = (event as { id?: unknown } | null)?.id;
  return typeof id === 'string' && /^[^\p{Cc}\p{Cs}]{1,1024}$/u.test(id) ? id : undefined;
}

async function jsonOf({ body }: Response): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > MOST_BYTES) throw new PageTooLarge('Its answer is over 32 MiB.');
    chunks.push(chunk);
  }
  try {
    return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  } catch {
    return undefined;
  }
}

function refusalOf(status: number, problem: unknown): Error {
  const { detail, errors } = (problem ?? {}) as { detail?: unknown; errors?: { path?: unknown }[] };
  const said = typeof detail === 'string' ? `: ${detail.slice(0, 500)}` : '';
  const advice = errors?.[0]?.path === 'after' ? '. A reset of this inbox does that' : '';
  return new Error(`It answered ${status}${said}${advice}`);
}
