import { setTimeout as pause } from 'node:timers/promises';
import type { Answer } from '../history.ts';

const ANSWER_TIMEOUT_MS = 3000;
const GIVE_UP_MS = 120_000;
const REFUSALS: unknown[] = ['insufficient-funds', 'transfer-closed'];

/** A command as it goes over HTTP. */
export interface Request {
  readonly path: string;
  readonly body: object;
  /** Its idempotency key. A request without one must have a single try. */
  readonly key: string | undefined;
  /** After this many the client gives up. */
  readonly tries: number;
  /** The node for the next try. */
  readonly pickUrl: () => string;
}

/** What a sender has met on the way. */
export interface Tally {
  retries: number;
  /** Answers that no fault excuses, such as a 500. */
  readonly surprises: string[];
}

/** Sends a command until its answer is definite. Gives nothing if the client gave up not knowing. */
export async function send(request: Request, tally: Tally): Promise<Answer | undefined> {
  const { path, key, tries } = request;
  const deadline = performance.now() + GIVE_UP_MS;
  let mayBeStored = false;
  for (let tried = 1; performance.now() < deadline; tried++, tally.retries++) {
    const answer = await post(request).catch(() => undefined);
    if (answer && answer.status !== 503 && answer.body.code !== 'concurrency-conflict') {
      if (answer.status < 300 || REFUSALS.includes(answer.body.code)) return answer;
      tally.surprises.push(`${key ?? path} was answered ${answer.status} ${answer.body.code}`);
      if (answer.status < 500) return answer;
    }
    // An outage or a lost race is a promise that this try stored nothing, and the audit holds it to that.
    mayBeStored ||= !['unavailable', 'concurrency-conflict'].includes(answer?.body.code ?? '');
    if (tried === tries) return mayBeStored ? undefined : answer;
    await pause(50);
  }
  throw new Error(`${key} had no definite answer in ${GIVE_UP_MS} ms.`);
}

async function post({ pickUrl, path, key, body }: Request): Promise<Answer> {
  const response = await fetch(pickUrl() + path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...(key && { 'idempotency-key': key }) },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS),
  });
  const json = (await response.json()) as Answer['body'] & { details?: { balance?: number } };
  return {
    status: response.status,
    position: Number(response.headers.get('event-position')),
    body: { code: json.code, balance: json.balance ?? json.details?.balance },
  };
}
