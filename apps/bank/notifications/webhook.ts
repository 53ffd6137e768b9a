import type { EventContext } from '#processors';

const TIMEOUT_MS = 10_000;

/** Posts the event as a structured CloudEvent. Any answer but 2xx is a failure. */
export async function postCloudEvent(
  url: string,
  subject: string,
  { event, fetch }: EventContext,
): Promise<void> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/cloudevents+json; charset=utf-8' },
    body: JSON.stringify({
      specversion: '1.0',
      id: event.id,
      source: '/bank',
      type: event.name,
      subject,
      time: event.time,
      datacontenttype: 'application/json',
      data: event.payload,
    }),
    redirect: 'manual',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  // The status is the answer: a body that breaks off must not make a delivered event fail.
  await response.body?.cancel().catch(() => undefined);
  if (!response.ok) throw new Error(`The webhook answered ${response.status}.`);
}
