import { FrameworkError } from './errors/framework-error.ts';
import { checkName } from './messages/definition.ts';
import { checkOptions } from './options.ts';

/** How a client is made when the service starts, and closed when it stops. */
export interface ClientOptions<Value> {
  readonly open: () => Value | Promise<Value>;
  readonly close?: (client: Value) => unknown;
}

/** A way to get a client, for the `clients` of a feature or a test. */
export interface ClientProvider {
  readonly client: { readonly name: string };
  readonly open: () => unknown;
  readonly close?: (client: never) => unknown;
}

/** The typed name of something that handlers use, such as a payment provider's SDK. */
export interface Client<Value> {
  readonly name: string;
  /** The real one, for a feature. */
  provide(options: ClientOptions<Value>): ClientProvider;
  /** What a test puts in its place. The real one is then never opened. */
  standIn(value: Value): ClientProvider;
}

/** Declares a client. A feature provides it, and handlers get it from `context.client`. */
export function defineClient<Value>(name: string): Client<Value> {
  const client: Client<Value> = {
    name: checkName(name),
    provide(options) {
      checkOptions(name, options, ['open', 'close']);
      return { ...options, client };
    },
    standIn: (value) => ({ client, open: () => value }),
  };
  return client;
}

/** The clients that are open. */
export class Clients {
  readonly #open = new Map<ClientProvider['client'], unknown>();

  /** Opens a client, and gives the way to close it. */
  async open({ client, open, close }: ClientProvider): Promise<() => Promise<unknown>> {
    const value: unknown = await open();
    this.#open.set(client, value);
    return async () => await close?.(value as never);
  }

  get<Value>(client: Client<Value>): Value {
    if (this.#open.has(client)) return this.#open.get(client) as Value;
    const { name } = client;
    throw new FrameworkError(
      'invalid-definition',
      `Nothing provides the client ${name}. List ${name}.provide(…) in a feature's clients, or ${name}.standIn(…) in a test's.`,
    );
  }
}
