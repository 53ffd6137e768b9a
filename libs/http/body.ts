import { finished, Readable } from 'node:stream';
import { decodeText, parseJson } from '#conversion/internal';
import { Bulkhead, FrameworkError, unavailable } from '#messaging/internal';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { BLOCK_BYTES, shareOf, type Grow } from './byte-share.ts';
import { httpLimits } from './limits.ts';

const JSON_TYPE = /^\s*application\/([\w.-]+\+)?json\s*(;|$)/i;
const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)/i;
/** How long the rest of a refused body is read and thrown away. */
const LINGER_MS = 5000;

/** Whether a request may hold this many bytes until it has been answered. */
type Admit = (request: FastifyRequest, size: number) => boolean;

/** Room for large bodies, in blocks, which routes share so that one that hangs cannot take it all. */
export function roomForBodies(limit: number): Bulkhead {
  return Bulkhead.giving(Math.ceil(limit / BLOCK_BYTES) * httpLimits.largestBodiesAtOnce);
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route's body is a `Buffer` of the bytes as they were sent, whatever their type. */
    rawBody?: boolean;
  }
  interface FastifyInstance {
    /** Makes this scope take JSON alone, whatever parsers it has inherited. @internal */
    acceptOnlyJson(): void;
  }
}

/** Reads JSON bodies however they were saved, and nothing else. */
export function readJsonBodies(app: FastifyInstance, room: Bulkhead): void {
  const admit = budgetOf(room);
  app.addHook('onRequest', (request, _, done) => {
    // With no body, its type does not matter, even if it is nonsense.
    if (!hasBody(request) || request.is404) delete request.headers['content-type'];
    done();
  });
  // `body` is the request itself, unless a hook has put another stream in its place.
  async function read(request: FastifyRequest, body: Readable): Promise<unknown> {
    if (request.is404) return undefined;
    const { bodyLimit, config } = request.routeOptions;
    const bytes = await receive(request, body, bodyLimit, admit);
    return config.rawBody ? bytes : parse(request, bytes, body !== request.raw);
  }
  app.decorate('acceptOnlyJson', function (this: FastifyInstance) {
    this.removeAllContentTypeParsers();
    this.addContentTypeParser('*', read);
  });
  app.acceptOnlyJson();
}

function receive(
  request: FastifyRequest,
  body: Readable,
  limit: number,
  admit: Admit,
): Promise<Buffer> {
  const { raw, headers } = request;
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const take = (given: Buffer | string) => {
      const chunk = typeof given === 'string' ? Buffer.from(given) : given;
      size += chunk.length;
      if (size > limit) fail(tooLarge('too many', limit));
      else if (size <= httpLimits.smallBodyBytes || admit(request, size)) chunks.push(chunk);
      else fail(unavailable('overload', 'Too many large requests are in progress.'));
    };
    const end = () => resolve(Buffer.concat(chunks.splice(0)));
    const fail = (error: Error) => {
      body.off('data', take).off('end', end);
      // A hook's stream would go on inflating what nobody reads.
      if (body !== raw) {
        raw.unpipe();
        body.pause();
      }
      chunks.length = 0;
      reject(error);
    };
    const left = () => fail(unavailable('cancelled', 'The client has left.'));
    const broken = (error: Error) => fail(new FrameworkError('invalid-request', error.message));
    const declared = Number(headers['content-length']);
    if (declared > limit) fail(tooLarge(declared, limit));
    else if (body.destroyed) left();
    else
      body
        .on('data', take)
        .on('end', end)
        .on('error', body === raw ? left : broken)
        .resume();
  });
}

/**
 * An answer for a client that may still be sending. It leaves at once, but ends only when the
 * request has: closing earlier would reset the connection, and the client would never read it.
 */
export function lingering(reply: FastifyReply, text: string): Readable | string {
  const { request } = reply;
  if (request.raw.complete || !hasBody(request)) return text;
  const answer = new Readable({ read: () => undefined });
  const timer = setTimeout(() => request.raw.destroy(), LINGER_MS).unref();
  finished(request.raw.resume(), () => {
    clearTimeout(timer);
    answer.push(null);
  });
  answer.push(text);
  reply.header('content-length', Buffer.byteLength(text));
  return answer;
}

function hasBody({ headers }: FastifyRequest): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

// Bytes count as they arrive, so announcing a large body takes nothing from other clients.
function budgetOf(room: Bulkhead): Admit {
  const shares = new WeakMap<FastifyRequest, Grow>();
  return (request, size) => {
    const { method, routeOptions, exchange } = request;
    const grow =
      shares.get(request) ??
      shareOf(room, `${method} ${routeOptions.url ?? ''}`, exchange.response);
    shares.set(request, grow);
    return grow(size);
  };
}

function tooLarge(amount: number | string, limit: number): FrameworkError {
  return new FrameworkError('too-large', `The body has ${amount} bytes; the limit is ${limit}.`);
}

function parse({ headers }: FastifyRequest, bytes: Buffer, isDecoded: boolean): unknown {
  if (bytes.length === 0) return undefined;
  const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = headers;
  if (type !== 'application/json' && !JSON_TYPE.test(type)) {
    const message = `Set the header Content-Type: application/json. It was ${type || 'missing'}.`;
    throw new FrameworkError('unsupported-media-type', message);
  }
  if (encoding !== 'identity' && !isDecoded) {
    const message = `Send the body as it is, without Content-Encoding: ${encoding}.`;
    throw new FrameworkError('unsupported-media-type', message);
  }
  return parseJson(decodeText(bytes, CHARSET.exec(type)?.[1]));
}
