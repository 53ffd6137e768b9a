import type { ServerResponse } from 'node:http';
import type { Metadata, Principal } from '#messaging';
import {
  callerOf,
  failureOf,
  noSpan,
  secondsSince,
  traceIdOf,
  unsampledTrace,
} from '#telemetry/internal';
import type { Span, SpanFactory, Telemetry, Tracing } from '#telemetry';
import type { FastifyInstance, FastifyRequest } from 'fastify';

/** What is known of a request while it is answered. */
export interface Exchange {
  /** For the request's messages: its trace context, and nothing else that the client sent. */
  readonly metadata: Metadata;
  readonly traceId: string | undefined;
  readonly response: ServerResponse;
  /** Who sent it, once that has been verified. */
  principal?: Principal;
  /** Why it has failed, for its span. */
  error?: unknown;
  /** Its error has been judged, so its status says nothing more. */
  isExplained?: boolean;
  /** It has waited for news at its client's wish, so it counts as a stream and not as slow. */
  isLongPoll?: boolean;
}

declare module 'fastify' {
  interface FastifyRequest {
    exchange: Exchange;
  }
}

/** How a server's requests are observed. */
export interface Observation {
  /** Tells the public API from the admin port, in metrics. */
  readonly server: 'public' | 'admin';
  readonly telemetry: Telemetry;
  readonly tracing: Tracing['mode'];
  /** Which requests get a span. All, unless given. */
  readonly traces?: (request: FastifyRequest) => boolean;
}

const CLIENT_LEFT = 499;

/** Gives each request its trace, its span, its metrics and its line in the debug log. */
export function observeRequests(app: FastifyInstance, observation: Observation): void {
  const { server, telemetry, tracing, traces } = observation;
  const { spans, metrics, log } = telemetry;
  const duration = metrics.histogram(
    'myelin_http_request_duration_seconds',
    'Time to answer a request. For a stream, to its end.',
    ['server', 'method', 'route', 'status', 'streamed'],
  );
  app.decorateRequest('exchange');
  app.addHook('onRequest', (request, reply, done) => {
    const start = performance.now();
    // The route's pattern, never the path: labels and span names must not grow with what is sent.
    const route = request.routeOptions.url;
    const method = route === undefined ? 'other' : request.method;
    const caller = tracing === 'off' ? {} : callerOf(request.headers);
    const isTraced = tracing === 'exporting' && (traces?.(request) ?? true);
    const span = isTraced ? spanOf(request, caller, spans) : noSpan;
    const metadata =
      isTraced || tracing === 'off' ? span.context : { ...unsampledTrace(), ...caller };
    const exchange: Exchange = { metadata, traceId: traceIdOf(metadata), response: reply.raw };
    request.exchange = exchange;
    if (exchange.traceId) reply.header('trace-id', exchange.traceId);
    // Ahead of an instrumentation's listener, which ends its span.
    reply.raw.prependOnceListener('close', () => {
      const status = reply.raw.headersSent ? reply.statusCode : CLIENT_LEFT;
      const seconds = secondsSince(start);
      const streamed = String(reply.raw.chunkedEncoding || exchange.isLongPoll === true);
      span.setAttributes({ 'http.response.status_code': status });
      span.end(
        exchange.error ?? (status >= 500 && !exchange.isExplained ? failureOf(status) : undefined),
      );
      duration(
        { server, method, route: route ?? 'other', status: String(status), streamed },
        seconds,
        span,
      );
      log.debug({ method, route, status, seconds, trace_id: exchange.traceId }, 'Answered.');
    });
    span.within(done);
  });
}

function spanOf(request: FastifyRequest, caller: Metadata, spans: SpanFactory): Span {
  const route = request.routeOptions.url;
  return (
    spans.instrumented?.(route) ??
    spans.incoming(route ? `${request.method} ${route}` : 'HTTP', caller, {
      kind: 'server',
      attributes: () => ({
        'http.request.method': request.method,
        'http.route': route,
        'url.scheme': request.protocol === 'https' ? 'https' : 'http',
        'network.protocol.version': request.raw.httpVersion,
      }),
    })
  );
}
