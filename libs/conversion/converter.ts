import { FrameworkError, messageOf } from '#messaging/internal';
import { z } from 'zod';
import { standardSteps } from './standard-steps.ts';
import type { ConversionPlugin, ConversionStep } from './step.ts';

const anything = z.unknown();

/**
 * Converts content between types by the shortest chain of steps. It starts with
 * `bytes` ⇄ `text` ⇄ `json` ⇄ `payload`, where a payload has passed its schema.
 */
export class Converter {
  // Newest first, so that the last registered wins among routes of one length.
  #steps: ConversionStep[] = standardSteps.toReversed();
  readonly #routes = new Map<string, Map<string, readonly ConversionStep[]>>();

  /** Adds a step, or the steps of a format. */
  register(steps: ConversionStep | readonly ConversionStep[]): this {
    this.#steps = [...[steps].flat().reverse(), ...this.#steps];
    this.#routes.clear();
    return this;
  }

  /** Registers a plugin. False if it was left out because a module that it imports is missing. */
  async load(plugin: ConversionPlugin | readonly ConversionStep[]): Promise<boolean> {
    try {
      this.register(typeof plugin === 'function' ? await plugin() : plugin);
      return true;
    } catch (error) {
      const code = (error as NodeJS.ErrnoException | undefined)?.code;
      if (code === 'ERR_MODULE_NOT_FOUND' || code === 'MODULE_NOT_FOUND') return false;
      throw error;
    }
  }

  canConvert(from: string, to: string): boolean {
    return this.#routesFrom(from).has(to);
  }

  /** Whether payloads become this type by way of the standard step to JSON, and so have its limits. @internal */
  isStandard(to: string): boolean {
    const route = this.#routesFrom('payload').get(to) ?? [];
    return route[0] !== undefined && standardSteps.includes(route[0]);
  }

  convert<T>(content: unknown, from: string, to: 'payload', schema: z.ZodType<T>): T;
  convert(content: unknown, from: string, to: 'text', schema?: z.ZodType): string;
  convert(content: unknown, from: string, to: string, schema?: z.ZodType): unknown;
  convert(content: unknown, from: string, to: string, schema: z.ZodType = anything): unknown {
    const route = this.#routesFrom(from).get(to);
    if (!route) throw new FrameworkError('no-converter', `Nothing converts ${from} to ${to}.`);
    let current = content;
    try {
      for (const step of route) current = step.convert(current as never, schema);
    } catch (cause) {
      if (cause instanceof FrameworkError) throw cause;
      const message = `Converting ${from} to ${to} failed: ${messageOf(cause)}`;
      throw new FrameworkError('conversion-failed', message, { cause });
    }
    return current;
  }

  describe(): object {
    return { steps: this.#steps.toReversed().map(({ from, to }) => `${from} → ${to}`) };
  }

  // Breadth first: a Map's iterator also visits the entries that are added during the walk.
  #routesFrom(start: string): Map<string, readonly ConversionStep[]> {
    let routes = this.#routes.get(start);
    if (routes) return routes;
    routes = new Map([[start, []]]);
    for (const [reached, route] of routes) {
      for (const step of this.#steps) {
        if (step.from === reached && !routes.has(step.to)) routes.set(step.to, [...route, step]);
      }
    }
    this.#routes.set(start, routes);
    return routes;
  }
}
