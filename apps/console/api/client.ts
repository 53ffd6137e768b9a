import { withQuery, type Query } from './query.ts';

/** The admin API. Paths are below `/admin`, and a failure's message is fit to show. */
export interface Api {
  get<Answer>(path: string, query?: Query): Promise<Answer>;
  post<Answer>(path: string, body?: object): Promise<Answer>;
  delete(path: string): Promise<void>;
}

interface Problem {
  readonly detail?: string;
  readonly errors?: readonly { path: string; message: string }[];
  readonly traceId?: string;
}

/** Reads only: an action, such as a reset, takes as long as it takes. */
const READ_TIMEOUT_MS = 15_000;

/** A client that calls `onRefused` whenever the service does not take its token. */
export function createApi(token: string, onRefused: () => void): Api {
  async function send<Answer>(method: string, path: string, body?: object): Promise<Answer> {
    // Relative, so that the console also works below a proxy's prefix.
    const response = await fetch(`admin${path}`, {
      method,
      headers: {
        authorization: `Bearer ${token}`,
        ...(body && { 'content-type': 'application/json' }),
      },
      body: body && JSON.stringify(body),
      signal: method === 'GET' ? AbortSignal.timeout(READ_TIMEOUT_MS) : undefined,
    }).catch((cause: unknown) => {
      const doubt = method === 'GET' ? '' : ' The action may still have taken effect.';
      throw new Error(`The service does not answer.${doubt}`, { cause });
    });
    if (response.status === 401) onRefused();
    if (!response.ok) throw new Error(await explain(response));
    return (response.status === 204 ? undefined : await response.json()) as Answer;
  }
  return {
    get: (path, query) => send('GET', withQuery(path, query)),
    post: (path, body) => send('POST', path, body),
    delete: (path) => send('DELETE', path),
  };
}

/** Trades the code in the link that a service prints at start for a token. It works once. */
export async function tokenFor(code: string): Promise<string> {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch('sign-in', {
    method: 'POST',
    headers,
    body: JSON.stringify({ code }),
  });
  if (!response.ok) throw new Error(await explain(response));
  return ((await response.json()) as { token: string }).token;
}

async function explain(response: Response): Promise<string> {
  // A proxy's error page is not JSON.
  const { errors, detail, traceId } = (await response.json().catch(() => ({}))) as Problem;
  if (errors?.length) {
    return errors.map(({ path, message }) => (path ? `${path}: ${message}` : message)).join('; ');
  }
  const trace = traceId ? ` Its log has the cause, under the trace ${traceId}.` : '';
  return detail ?? `The service answered ${response.status}.${trace}`;
}

/** The text of whatever was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The path of a processor. */
export function processorPath(name: string): string {
  return `/processors/${encodeURIComponent(name)}`;
}
