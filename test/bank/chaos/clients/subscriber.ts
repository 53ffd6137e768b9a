import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { setTimeout as pause } from 'node:timers/promises';
import type { Observation, Subscription } from '../history.ts';
import { latestWrite, type Watching } from './reader.ts';

/**
 * Follows one account after another over server-sent events, until `signal` aborts. With `leaves`
 * it soon hangs up each time, since an update is most easily lost just after the initial result.
 */
export async function runSubscriber(
  { urls, traffic, random, signal }: Watching,
  subscriptions: Subscription[],
  leaves: boolean,
): Promise<void> {
  while (!signal.aborted) {
    const { accountId, position } = latestWrite(traffic);
    const minPosition = random.chance(0.5) ? position : undefined;
    const start = performance.now();
    const subscription: Subscription = { accountId, minPosition, start, seen: [], state: 'open' };
    subscriptions.push(subscription);
    const request = get(`${random.pick(urls)}/accounts/${accountId}`, {
      agent: false,
      headers: {
        accept: 'text/event-stream',
        ...(minPosition && { 'min-event-position': minPosition }),
      },
    }).on('error', () => undefined);
    const leave = () => {
      end(subscription, 'left');
      request.destroy();
    };
    const timer = leaves ? setTimeout(leave, random.between(200, 2000)) : undefined;
    signal.addEventListener('abort', leave);
    try {
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      await follow(response, subscription, traffic.surprises);
    } catch {
      end(subscription, 'broken');
    }
    clearTimeout(timer);
    signal.removeEventListener('abort', leave);
    await pause(100);
  }
}

async function follow(response: IncomingMessage, subscription: Subscription, surprises: string[]) {
  const { accountId, seen } = subscription;
  const endWith = (status = 0) => {
    // An account has no row just after a reset.
    if (status !== 503 && status !== 404) surprises.push(`A subscription ended with ${status}`);
    end(subscription, 'announced');
  };
  if (response.statusCode !== 200) endWith(response.statusCode);
  let unfinished = '';
  for await (const chunk of response.setEncoding('utf8')) {
    const blocks = (unfinished + chunk).split('\n\n');
    unfinished = blocks.pop() ?? '';
    for (const block of blocks) {
      const [, name, data = ''] = /(?:^|\n)event: (.*)\ndata: (.*)$/.exec(block) ?? [];
      if (name === 'problem') endWith((JSON.parse(data) as { status: number }).status);
      else if (name === 'complete') end(subscription, 'announced');
      else if (name) {
        const { version, balance } = JSON.parse(data) as Observation;
        seen.push({ accountId, version, balance, end: performance.now() });
      }
    }
  }
  end(subscription, response.complete ? 'unannounced' : 'broken');
}

function end(subscription: Subscription, state: Subscription['state']): void {
  if (subscription.state === 'open') subscription.state = state;
}
