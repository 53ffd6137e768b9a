import { decodeText } from '#conversion';
import { FrameworkError, messageOf, unavailable } from '#messaging';
import type { FastifyInstance, FastifyRequest } from 'fastify';

const JSON_TYPE = /^\s*application\/([\w.-]+\+)?json\s*(;|$)/i;
const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)/i;
/** Bodies of the largest size that may be on their way in, or being handled, at once. */
const LARGEST_BODIES_AT_ONCE = 64;

/** Reads JSON bodies however they were saved, and nothing else. */
export function readJsonBodies(app: FastifyInstance, limit: number): void {
  let reserved = 0;
  app.addHook('onRequest', ({ headers }, reply, done) => {
    const chunked = headers['transfer-encoding'] !== undefined;
    const bytes = Number(headers['content-length'] ?? 0);
    if (bytes === 0 && !chunked) {
      // With no body, its type does not matter, even if it is nonsense.
      delete headers['content-type'];
      return done();
    }
    if (bytes > limit) {
      return done(
        new FrameworkError('too-large', `The body has ${bytes} bytes; the limit is ${limit}.`),
      );
    }
    // A body of unknown length is nearly always small; counting it in full would shed too early.
    const share = chunked ? limit / 16 : bytes;
    if (reserved + share > limit * LARGEST_BODIES_AT_ONCE) {
      return done(unavailable('overload', 'Too many large requests are in progress.'));
    }
    reserved += share;
    reply.raw.on('close', () => (reserved -= share));
    done();
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (request, bytes: Buffer, done) => {
    let body: unknown;
    try {
      body = parse(request, bytes);
    } catch (error) {
      return done(error as Error);
    }
    done(null, body);
  });
}

function parse({ headers }: FastifyRequest, bytes: Buffer): unknown {
  if (bytes.length === 0) return undefined;
  const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = headers;
  if (type !== 'application/json' && !JSON_TYPE.test(type)) {
    const message = `Set the header Content-Type: application/json. It was ${type || 'missing'}.`;
    throw new FrameworkError('unsupported-media-type', message);
  }
  if (encoding !== 'identity') {
    const message = `Send the body as it is, without Content-Encoding: ${encoding}.`;
    throw new FrameworkError('unsupported-media-type', message);
  }
  const text = decodeText(bytes, CHARSET.exec(type)?.[1]);
  try {
    return JSON.parse(text);
  } catch (error) {
    if (text.trim() === '') return undefined;
    throw new FrameworkError('invalid-request', `The body is not valid JSON. ${messageOf(error)}`);
  }
}
