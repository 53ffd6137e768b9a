import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { onTestFinished } from 'vitest';

/** A streamed response, read as it arrives. */
export interface OpenResponse {
  /** Pause it to stop reading. */
  readonly response: IncomingMessage;
  readonly text: string;
  /** The whole server-sent events so far. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests reach into any data
  readonly events: readonly { readonly name: string; readonly data: any }[];
  /** Whether the response ended properly, or its connection was cut. */
  readonly ended: Promise<'complete' | 'cut'>;
}

/** Subscribes to a query's route. */
export function openEvents(url: string, headers = {}): Promise<OpenResponse> {
  return openResponse(url, { accept: 'text/event-stream', ...headers });
}

/** Asks for a list as NDJSON. */
export function openLines(url: string, headers = {}): Promise<OpenResponse> {
  return openResponse(url, { accept: 'application/x-ndjson', ...headers });
}

async function openResponse(url: string, headers: Record<string, string>): Promise<OpenResponse> {
  const request = get(url, { headers, agent: false }).on('error', () => undefined);
  onTestFinished(() => void request.destroy());
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const events: OpenResponse['events'][number][] = [];
  const hasEvents = response.headers['content-type'] === 'text/event-stream';
  let text = '';
  let unfinished = '';
  response.on('error', () => undefined);
  response.setEncoding('utf8').on('data', (chunk: string) => {
    text += chunk;
    if (!hasEvents) return;
    const blocks = (unfinished + chunk).split('\n\n');
    unfinished = blocks.pop() ?? '';
    for (const block of blocks) {
      const [, name, data] = /(?:^|\n)event: (.*)\ndata: ([^\n]*)$/.exec(block) ?? [];
      if (name && data) events.push({ name, data: JSON.parse(data) });
    }
  });
  return {
    response,
    events,
    get text() {
      return text;
    },
    ended: new Promise((resolve) => {
      response.on('close', () => resolve(response.complete ? 'complete' : 'cut'));
    }),
  };
}
