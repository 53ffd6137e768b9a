import type { Converter } from '#conversion';
import { FrameworkError, type Principal, type Query } from '#messaging';
import type { AnyPaging, AskOptions, QueryGateway } from '#queries';
import type { Logger } from '#telemetry';
import type { FastifyReply, FastifyRequest, RouteHandlerMethod } from 'fastify';
import type { z } from 'zod';
import type { Guard } from './guard.ts';
import { checkVersion, minPositionOf, prefers } from './headers.ts';
import { inputReader } from './input.ts';
import { LONGEST_TIMER_MS } from './limits.ts';
import { NDJSON, sendLines } from './ndjson.ts';
import { connectionLost, type OpenStreams } from './open-streams.ts';
import type { ListRoute, QueryRoute } from './route.ts';
import { explain } from './server.ts';
import { EVENT_STREAM, eventOf, sendEvents } from './server-sent-events.ts';

/** What a query's endpoint works with. */
export interface QueryParts {
  readonly queries: QueryGateway;
  readonly converter: Converter;
  readonly guard: Guard;
  readonly streams: OpenStreams;
  readonly log: Logger;
}

/** Answers a query's route as JSON, as lines or as events, whichever its client accepts. */
export function queryEndpoint(
  route: QueryRoute | ListRoute,
  parts: QueryParts,
): RouteHandlerMethod {
  const { queries, converter, guard, streams, log } = parts;
  const { type } = route;
  const inputOf = inputReader(route);
  const textOf = (value: unknown, schema: z.ZodType = type.result) =>
    converter.convert(value, 'payload', 'text', schema) || 'null';

  async function answer(query: Query, options: AskOptions, reply: FastifyReply): Promise<string> {
    if (route.kind === 'query') {
      const result = await queries.query(query, options);
      const version = route.version?.(result as never);
      if (version !== undefined) {
        reply.header('etag', `"${version}"`);
        checkVersion(reply.request, version);
      }
      return textOf(result);
    }
    const { items, next } =
      route.kind === 'pages'
        ? await queries.queryPage(query as Query<AnyPaging>, options)
        : { items: await queries.queryMany(query, options), next: undefined };
    const rest = next === undefined ? '' : `,"next":${JSON.stringify(next)}`;
    return `{"items":[${items.map((item) => textOf(item)).join()}]${rest}}`;
  }

  async function read(request: FastifyRequest): Promise<{ query: Query; options: AskOptions }> {
    const parse = () =>
      type.parse(narrowed(route, inputOf(request), request), request.exchange.metadata);
    const { message: query, principal } = await guard(request, route, parse);
    return { query, options: { principal, minPosition: minPositionOf(request) } };
  }

  // It reads the request itself, since an outage must not end an EventSource in a policy either.
  async function subscribe(request: FastifyRequest, reply: FastifyReply) {
    const { query, options } = await read(request);
    const stream = streams.admit(type.name, reply);
    const { signal } = stream;
    endWithToken(stream, options.principal, reply);
    const onDropped = (error: Error) => stream.abort(error);
    const subscription = await queries.subscribe(query, { ...options, signal, onDropped });
    const metered = streams.metered(type.name, reply);
    const events = subscription.all(({ kind, value }) =>
      metered(eventOf(kind, textOf(value, kind === 'initial' ? type.result : type.update))),
    );
    return { events, signal };
  }

  return async (request, reply) => {
    const problemFor = (error: unknown) => explain(error, request, log);
    const vary = reply.getHeader('vary');
    reply.header('vary', vary === undefined ? 'Accept' : [vary, 'Accept'].flat().join(', '));
    if (route.kind === 'query' && route.live && prefers(request, EVENT_STREAM)) {
      return sendEvents(reply, () => subscribe(request, reply), problemFor);
    }
    const { query, options } = await read(request);
    if (route.kind !== 'query' && prefers(request, NDJSON)) {
      const { signal } = streams.admit(type.name, reply);
      const lines = queries.stream(query, { ...options, signal }).map((row) => textOf(row));
      return sendLines(reply, lines, signal, problemFor);
    }
    const text = await answer(query, { signal: connectionLost(reply), ...options }, reply);
    reply.type('application/json; charset=utf-8');
    return text;
  };
}

function narrowed(
  route: QueryRoute | ListRoute,
  input: Record<string, unknown>,
  { exchange }: FastifyRequest,
) {
  if (route.kind === 'query' || !route.narrow || !exchange.principal) return input;
  const own = route.narrow(exchange.principal);
  for (const [name, value] of Object.entries(own)) {
    // A filter with no value, as from a claim that the token lacks, would let every row through.
    if (value !== undefined && value !== null && (input[name] ?? value) === value) continue;
    throw new FrameworkError(
      'forbidden',
      `This caller may not list ${route.type.name} for that ${name}.`,
    );
  }
  return { ...input, ...own };
}

// Access was granted to a token, so it lasts no longer than the token does.
function endWithToken(
  stream: AbortController,
  principal: Principal | undefined,
  reply: FastifyReply,
): void {
  const expiry = principal?.claims.exp;
  if (typeof expiry !== 'number') return;
  const expire = () =>
    stream.abort(new FrameworkError('unauthenticated', 'The token has expired.'));
  const timer = setTimeout(expire, Math.min(expiry * 1000 - Date.now(), LONGEST_TIMER_MS)).unref();
  reply.raw.on('close', () => clearTimeout(timer));
}
