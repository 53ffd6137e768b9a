import { FrameworkError, type Message, type Principal } from '#messaging';
import type { ReadContext } from '#queries';
import type { FastifyRequest } from 'fastify';
import type { Authenticate } from './authentication.ts';
import type { Access } from './route.ts';

/** Runs `work` in a unit of work of its own that only reads. */
export type Inspect = <Result>(
  message: Message,
  work: (context: ReadContext) => Result | Promise<Result>,
) => Promise<Result>;

/** A request's message, and who sent it. */
export interface Admitted<M extends Message> {
  readonly message: M;
  readonly principal: Principal | undefined;
}

/** Makes a request's message, if its caller may send it. With no authentication, anyone may. */
export type Guard = <M extends Message>(
  request: FastifyRequest,
  access: Access<never>,
  parse: () => M,
) => Admitted<M> | Promise<Admitted<M>>;

export function createGuard(authenticate: Authenticate | undefined, inspect: Inspect): Guard {
  return (request, { scope, policy, public: open }, parse) => {
    if (!authenticate || open) return { message: parse(), principal: undefined };
    return authenticate(request.headers.authorization).then(async (principal) => {
      if (scope && !principal.scopes.includes(scope)) {
        throw new FrameworkError('forbidden', `This needs the scope ${scope}.`);
      }
      const message = parse();
      const allowed =
        !policy ||
        (await inspect(message, (context) => policy(principal, message.payload as never, context)));
      if (allowed) return { message, principal };
      throw new FrameworkError('forbidden', `${message.name} is not allowed for this caller.`);
    });
  };
}
