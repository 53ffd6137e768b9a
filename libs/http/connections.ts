import { STATUS_CODES, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { httpLimits } from './limits.ts';
import { PROBLEM_JSON, textOf } from './problem.ts';

const SWEEP_MS = 25;
/** How long a request that is still arriving may take, once the server is closing. */
const ARRIVAL_GRACE_MS = 1000;

interface BareProblem {
  readonly status: number;
  readonly code: string;
  readonly detail: string;
}

/** A server's open connections, each with the responses that it is owed. */
export class Connections {
  readonly #owed = new Map<Socket, Set<ServerResponse>>();
  readonly #max: number;

  constructor(max = Infinity) {
    this.#max = max;
  }

  /** Follows a server's connections, so that none can leak a request or hold up its closing. */
  watch(app: FastifyInstance): void {
    app.server.on('connection', (socket: Socket) => {
      if (this.#owed.size >= this.#max) {
        return answerAndClose(socket, {
          status: 503,
          code: 'unavailable',
          detail: `This node has its most connections open: ${this.#max}.`,
        });
      }
      this.#owed.set(socket, new Set());
      socket.on('close', () => this.#forget(socket));
    });
    app.server.prependListener('request', ({ socket }, response) => {
      const owed = this.#owed.get(socket)?.add(response);
      response.on('close', () => owed?.delete(response));
    });
    app.addHook('preClose', (done) => {
      const cutAt = performance.now() + ARRIVAL_GRACE_MS;
      const sweep = () => {
        app.server.closeIdleConnections();
        this.#dismiss(performance.now() > cutAt);
      };
      const timer = setInterval(sweep, SWEEP_MS).unref();
      app.server.once('close', () => clearInterval(timer));
      this.#dismiss(false);
      done();
    });
  }

  /** Answers what Node cannot make a request of, unless another answer is under way. */
  refuse({ code }: { code: string }, socket: Socket): void {
    const answering = [...(this.#owed.get(socket) ?? [])].some(({ headersSent }) => headersSent);
    if (!socket.writable || answering) return void socket.destroy();
    answerAndClose(socket, problemOfProtocol(code));
  }

  // Node closes the response that has the socket, but not those that are pipelined behind it.
  #forget(socket: Socket): void {
    for (const response of this.#owed.get(socket) ?? []) {
      if (!response.socket && !response.destroyed) response.destroy().emit('close');
    }
    this.#owed.delete(socket);
  }

  #dismiss(cutUnfinished: boolean): void {
    for (const [socket, owed] of this.#owed) {
      const last = [...owed].at(-1);
      if (last) last.shouldKeepAlive = false;
      if (cutUnfinished && ![...owed].some(({ req }) => req.complete)) socket.destroy();
    }
  }
}

function answerAndClose(socket: Socket, problem: BareProblem): void {
  const { status } = problem;
  const title = STATUS_CODES[status] ?? '';
  const body = textOf({ title, ...problem });
  const head = [
    `HTTP/1.1 ${status} ${title}`,
    'connection: close',
    `content-type: ${PROBLEM_JSON}`,
    `content-length: ${body.length}`,
  ];
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`, () => socket.destroy());
}

function problemOfProtocol(code: string): BareProblem {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return { status: 408, code: 'invalid-request', detail: 'The request took too long to arrive.' };
  }
  if (code === 'HPE_HEADER_OVERFLOW') {
    const detail = `The headers are too large; the limit is ${httpLimits.headerBytes} bytes.`;
    return { status: 431, code: 'too-large', detail };
  }
  return { status: 400, code: 'invalid-request', detail: `This is not valid HTTP (${code}).` };
}
