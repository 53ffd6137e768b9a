import type { CommandContext } from '#commands';
import { FrameworkError, type CommandType } from '#messaging';
import type { Child } from './child.ts';
import type { Member } from './members.ts';
import type { Variant } from './evolution.ts';
import { handlerOf, type Addressee, type EntityHandler, type Route } from './routing.ts';

type Answer<Result> = NoInfer<Result> | Promise<NoInfer<Result>>;

/** A command whose payload has these fields. */
type CommandWith<Field extends string, Payload, Result> = CommandType<Payload, Result> &
  CommandType<Record<Field, string>>;

/** Declares handlers for the commands that reach one concrete type. */
export interface InstanceHandlers<State, Field extends string> {
  handle<Payload, Result>(
    command: CommandWith<Field, Payload, Result>,
    handler: (state: State, payload: Payload, context: CommandContext) => Answer<Result>,
  ): EntityHandler;
}

/** Declares handlers for the commands that reach one kind of child. */
export interface ChildHandlers<ChildState, State, Field extends string> extends InstanceHandlers<
  { child: ChildState; parent: State },
  Field
> {
  /** A command that adds a child: `already-exists` if the parent has one with its key. */
  create<Payload, Result>(
    command: CommandWith<Field, Payload, Result>,
    handler: (parent: State, payload: Payload, context: CommandContext) => Answer<Result>,
  ): EntityHandler;
}

/** Declares the command handlers of an entity. Each command carries the entity's id in `Field`. */
export abstract class Commandable<State, Field extends string> implements Addressee {
  abstract readonly name: string;
  abstract readonly idField: Field;
  abstract readonly members: readonly Member[];
  declare readonly stateOf?: (id: string) => State;

  /** A creating command: `already-exists` if there is an entity with its id. */
  create<Payload, Result>(
    command: CommandWith<Field, Payload, Result>,
    handler: (payload: Payload, context: CommandContext) => Answer<Result>,
  ): EntityHandler {
    const run: Route['run'] = (_, payload, context) => handler(payload, context);
    return handlerOf({ entity: this, command, on: 'absent', run });
  }

  /** An instance command: `not-found` if there is no entity with its id. */
  handle<Payload, Result>(
    command: CommandWith<Field, Payload, Result>,
    handler: (state: State, payload: Payload, context: CommandContext) => Answer<Result>,
  ): EntityHandler {
    return handlerOf({ entity: this, command, on: 'present', run: handler });
  }

  /** A command that loads the entity or creates it: the state is undefined if there is none. */
  handleOrCreate<Payload, Result>(
    command: CommandWith<Field, Payload, Result>,
    handler: (
      state: State | undefined,
      payload: Payload,
      context: CommandContext,
    ) => Answer<Result>,
  ): EntityHandler {
    return handlerOf({ entity: this, command, on: 'either', run: handler });
  }

  /** A deadline that the entity has scheduled. It is dropped if the entity has been deleted. */
  onDeadline<Payload>(
    deadline: CommandType<Payload, void>,
    handler: (state: State, payload: Payload, context: CommandContext) => Answer<void>,
  ): EntityHandler {
    return handlerOf({ entity: this, command: deadline, on: 'present', run: handler });
  }

  /** For handlers of one concrete type's own. Other types refuse such a command. */
  variant<const Match extends Partial<State> & object>(
    match: Match,
  ): InstanceHandlers<Variant<State, Match>, Field> {
    return {
      handle: (command, run) => handlerOf({ entity: this, command, on: 'present', match, run }),
    };
  }

  /** For handlers of a child. They come before the entity's own handler of the same command. */
  child<ChildState, Key extends string>(
    child: Child<ChildState, Key>,
  ): ChildHandlers<ChildState, State, Field | Key> {
    const member = this.members.find((one) => one.child === child);
    if (!member) {
      throw new FrameworkError('invalid-definition', `${child.name} is no child of ${this.name}.`);
    }
    return {
      create: (command, run) =>
        handlerOf({ entity: this, command, on: 'present', member, addsChild: true, run }),
      handle: (command, handler) => {
        const run: Route['run'] = (parent, payload, context, found) =>
          handler({ child: found, parent }, payload, context);
        return handlerOf({ entity: this, command, on: 'present', member, run });
      },
    };
  }
}
