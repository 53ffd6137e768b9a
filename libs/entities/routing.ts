import { Handling, type CommandContext, type CommandHandler } from '#commands/internal';
import type { Model } from '#event-store';
import { FrameworkError, type CommandType } from '#messaging';
import { childIn, type Member } from './members.ts';
import { isVariant } from './evolution.ts';

/** An entity, as far as routing commands to it goes. */
export interface Addressee extends Model<string, unknown> {
  readonly idField: string;
  /** The key of the tag on its events, if it is event-sourced. @internal */
  readonly tag?: string;
}

/** One way for a command to reach an entity. */
export interface Route {
  readonly entity: Addressee;
  readonly command: CommandType;
  /** Whether it needs the entity to be absent, to be there, or neither. */
  readonly on: 'absent' | 'present' | 'either';
  /** Only for this concrete type. */
  readonly match?: object;
  /** For this child, rather than for the entity itself. */
  readonly member?: Member;
  /** It needs that child to be absent, rather than to be there. */
  readonly addsChild?: boolean;
  readonly run: (state: never, payload: never, context: CommandContext, child: never) => unknown;
}

/** A command handler that belongs to an entity. Several for one command are one handler together. */
export interface EntityHandler extends CommandHandler {
  readonly routes: readonly Route[];
}

// A child comes before its parent, and a concrete type's own handler before a shared one.
const rank = ({ member, match }: Route): number => (member ? 0 : match ? 1 : 2);

export function handlerOf(first: Route, ...others: readonly Route[]): EntityHandler {
  const { entity, command } = first;
  const routes = [first, ...others].sort((a, b) => rank(a) - rank(b));
  const creates = routes.some(({ on }) => on !== 'present');
  async function handle(payload: Record<string, string>, context: CommandContext) {
    const id = Handling.of(context.unit).target ?? payload[entity.idField];
    if (id === undefined) throw new Error(`${command.name} names no ${entity.name}.`);
    const state = await (creates ? context.find(entity, id) : context.load(entity, id));
    for (const { on, match, member, addsChild = false, run } of routes) {
      if (on === (state === undefined ? 'present' : 'absent')) continue;
      if (match && !isVariant(state, match)) continue;
      const child = member && childIn(state, member, payload);
      if (member && (child === undefined) !== addsChild) continue;
      return await run(state as never, payload as never, context, child as never);
    }
    throw refusal(routes, `${entity.name} ${id}`, command, payload);
  }
  return { command, routes, handle };
}

function refusal(
  routes: readonly Route[],
  subject: string,
  command: CommandType,
  payload: Record<string, string>,
): FrameworkError {
  const { member, addsChild } = routes.find((route) => route.member) ?? {};
  if (member) {
    const { name, key } = member.child;
    const child = key ? `${name} ${payload[key]}` : name;
    return addsChild
      ? new FrameworkError('already-exists', `${child} of ${subject} exists.`)
      : new FrameworkError('not-found', `${subject} has no ${child}.`);
  }
  const variants = routes.flatMap(({ match }) => (match ? Object.values(match).join(' ') : []));
  if (variants.length === 0) return new FrameworkError('already-exists', `${subject} exists.`);
  const message = `${command.name} needs the type ${variants.join(' or ')}, which ${subject} is not.`;
  return new FrameworkError('unsupported-command', message);
}

/** Joins the handlers that share a command and an entity, and differ in whom they are for. */
export function joinHandlers(handlers: readonly CommandHandler[]): CommandHandler[] {
  const joined: CommandHandler[] = [];
  for (const handler of handlers) {
    const index = joined.findIndex((other) => complement(routesOf(other), routesOf(handler)));
    const [first, ...others] = [...routesOf(joined[index]), ...routesOf(handler)];
    if (index >= 0 && first) joined[index] = handlerOf(first, ...others);
    else joined.push(handler);
  }
  return joined;
}

export function routesOf(handler: CommandHandler | undefined): readonly Route[] {
  return (handler as Partial<EntityHandler> | undefined)?.routes ?? [];
}

function complement(some: readonly Route[], others: readonly Route[]): boolean {
  const apart = (a: Route, b: Route) =>
    a.entity === b.entity &&
    a.command === b.command &&
    (a.member !== b.member ||
      a.addsChild !== b.addsChild ||
      JSON.stringify(a.match) !== JSON.stringify(b.match) ||
      (a.on !== b.on && a.on !== 'either' && b.on !== 'either'));
  return (
    some.length > 0 && others.length > 0 && some.every((a) => others.every((b) => apart(a, b)))
  );
}
