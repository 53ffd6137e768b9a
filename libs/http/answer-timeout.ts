import { unavailable } from '#messaging/internal';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { LONGEST_TIMER_MS } from './limits.ts';

/**
 * Answers 503 for a hook or a plain route that has not begun its answer in time. A route's
 * `handlerTimeout` overrides `timeoutMs`. Fastify's own timer will not do: it stops once a body is read.
 */
export function limitTimeToAnswer(app: FastifyInstance, timeoutMs: number): void {
  const timers = new WeakMap<FastifyRequest, NodeJS.Timeout>();
  app.addHook('onRequest', (request, reply, done) => {
    const ms = Math.min(request.routeOptions.handlerTimeout || timeoutMs, LONGEST_TIMER_MS);
    const timer = setTimeout(() => {
      if (reply.sent || reply.raw.headersSent) return;
      reply.send(unavailable('timeout', `The request had no answer after ${ms} ms.`));
    }, ms).unref();
    timers.set(request, timer);
    reply.raw.once('close', () => clearTimeout(timer));
    done();
  });
  // Once a command or query is dispatched, its bus times it out instead, since only the bus knows
  // whether it has taken effect.
  app.addHook('onRoute', (route) => {
    if (!route.config?.detailsOf) return;
    route.preHandler = [route.preHandler ?? []].flat().concat((request, _, done) => {
      clearTimeout(timers.get(request));
      done();
    });
  });
}
