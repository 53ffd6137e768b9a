import type { Event } from '#messaging';

const TIMEOUT_MS = 10_000;

/** Posts an event as a structured CloudEvent. Any answer but 2xx is a failure. */
export async function postCloudEvent(
  address: string,
  subject: string,
  { id, name, time, payload, metadata: { traceparent } }: Event,
  signal: AbortSignal,
): Promise<void> {
  const url = new URL(address);
  // fetch refuses a URL with a password in it, with an error that quotes the URL.
  const credentials = decodeURIComponent(`${url.username}:${url.password}`);
  url.username = url.password = '';
  const timeout = new AbortController();
  const timer = setTimeout(
    () => timeout.abort(new Error('The webhook did not answer.')),
    TIMEOUT_MS,
  );
  const response = await fetch(url, {
    method: 'POST',
    headers: {
      'content-type': 'application/cloudevents+json; charset=utf-8',
      ...(traceparent && { traceparent }),
      ...(credentials !== ':' && {
        authorization: `Basic ${Buffer.from(credentials).toString('base64')}`,
      }),
    },
    body: JSON.stringify({
      specversion: '1.0',
      id,
      source: '/bank',
      type: name,
      subject,
      time,
      datacontenttype: 'application/json',
      data: payload,
    }),
    redirect: 'manual',
    signal: AbortSignal.any([signal, timeout.signal]),
  }).finally(() => clearTimeout(timer));
  // The status is the answer: a body that breaks off must not make a delivered event fail.
  await response.body?.cancel().catch(() => undefined);
  if (!response.ok) throw new Error(`The webhook answered ${response.status}.`);
}
