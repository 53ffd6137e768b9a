import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** A span as OTLP's JSON has it, with its attributes and those of its resource as objects. */
export interface ReceivedSpan {
  readonly name: string;
  /** 2 is a server's, and 3 a client's. */
  readonly kind: number;
  readonly startTimeUnixNano: string;
  readonly traceId: string;
  readonly spanId: string;
  readonly parentSpanId?: string;
  readonly attributes: Record<string, unknown>;
  readonly resource: Record<string, unknown>;
}

/** A collector on loopback. It reads the spans of `http/json` requests, and keeps every request. */
export interface OtlpReceiver {
  readonly url: string;
  readonly spans: ReceivedSpan[];
  readonly requests: { path?: string; headers: Record<string, unknown>; body: Buffer }[];
}

const objectOf = (attributes: { key: string; value: object }[] = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** Starts a receiver that is closed when the test ends. A `mute` one never answers. */
export async function startOtlpReceiver({ mute = false } = {}): Promise<OtlpReceiver> {
  const spans: OtlpReceiver['spans'] = [];
  const requests: OtlpReceiver['requests'] = [];
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    requests.push({ path: request.url, headers: request.headers, body });
    if (request.headers['content-type'] === 'application/json') {
      for (const { resource, scopeSpans } of JSON.parse(body.toString()).resourceSpans ?? []) {
        for (const span of scopeSpans.flatMap((scope) => scope.spans)) {
          const attributes = objectOf(span.attributes);
          spans.push({ ...span, attributes, resource: objectOf(resource.attributes) });
        }
      }
    }
    if (!mute) response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, spans, requests };
}
