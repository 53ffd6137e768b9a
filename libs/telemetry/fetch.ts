import { unescape } from 'node:querystring';
import type { Metadata } from '#messaging';
import { untraced } from './ambient.ts';
import { headersFor } from './propagation.ts';
import type { SpanFactory } from './span-factory.ts';

/** The standard `fetch`, or one that behaves like it. */
export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

// `AbortSignal.any` holds its sources weakly. Without this, an `AbortSignal.timeout` that nothing
// else holds could be collected before it fires.
const keptSignals = new WeakMap<Response, unknown>();

/**
 * A `fetch` whose calls are spans of a trace, pass that trace on, and abort with `signal`. A span
 * has no path or query string, since those often hold a secret.
 */
export function tracedFetch(
  send: Fetch,
  spans: SpanFactory,
  trace: Metadata,
  signal: AbortSignal,
): Fetch {
  return async (input, init = {}) => {
    const request = input instanceof Request ? input : undefined;
    const headers = new Headers(init.headers ?? request?.headers);
    const url = withoutCredentials(new URL(request?.url ?? input), headers);
    const method = (init.method ?? request?.method ?? 'GET').toUpperCase();
    const span = spans.internal(method, trace, {
      kind: 'client',
      attributes: () => ({
        'http.request.method': method,
        'server.address': url.hostname,
        'server.port': Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
      }),
    });
    const passedOn = headersFor(span.context.traceparent ? span.context : trace);
    for (const [name, value] of Object.entries(passedOn)) headers.set(name, value);
    const signals = [signal, init.signal ?? request?.signal ?? []].flat();
    try {
      const sent = { ...init, headers, signal: AbortSignal.any(signals) };
      // An instrumentation of `fetch` would add a second span, and a second value to each header.
      const response = await untraced(() => send(request ?? url, sent));
      keptSignals.set(response, signals);
      const { status } = response;
      span.setAttributes({ 'http.response.status_code': status });
      span.end(status < 400 ? undefined : failureOf(status));
      return response;
    } catch (error) {
      span.end(error);
      throw error;
    }
  };
}

/** Moves a URL's user and password to a header. `fetch` would refuse them, and quote them in its error. */
export function withoutCredentials(url: URL, headers: Headers): URL {
  if (!url.username && !url.password) return url;
  const credentials = Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
  if (!headers.has('authorization')) headers.set('authorization', `Basic ${credentials}`);
  return Object.assign(new URL(url), { username: '', password: '' });
}

/** What fails the span of an HTTP request with this status. */
export function failureOf(status: number): Error {
  return Object.assign(new Error(`The server answered ${status}.`), { name: String(status) });
}
