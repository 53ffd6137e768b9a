import type { CommandHandler } from '#commands';
import { joinHandlers } from '#entities/internal';
import type { Model } from '#event-store';
import { isRefusal, messageOf, Rejection } from '#messaging/internal';
import type { Command, ErrorCode, NewEvent, Refusal } from '#messaging';
import { assertSame, contentOf } from './expectations.ts';
import { World, type WhenOptions } from './world.ts';

/** What a command should come to. Whatever is left out is not checked, except that it succeeds. */
export interface Expected<Result> {
  /** Exactly these, in order, by name and payload. */
  readonly events?: readonly NewEvent[];
  readonly result?: Result;
  /** A rejection with this code and these details, or a framework refusal with this code. */
  readonly refusal?: Rejection | ErrorCode;
  readonly scheduled?: readonly (Command | NewEvent)[];
}

/** A command that is about to be tried. */
export interface When<Result> {
  /** Tries it, and fails with a diff unless this is what happens. */
  expect(expected: Expected<Result>): Promise<void>;
  /** Tries it, and checks the state of an entity afterwards. */
  expectState<Id, State>(
    model: Model<Id, State>,
    id: NoInfer<Id>,
    state: NoInfer<State>,
  ): Promise<void>;
}

/** A past to try a command against. */
export interface Given {
  when<Result>(command: Command<unknown, Result>, options?: WhenOptions): When<Result>;
  /** Checks the state that the past alone gives an entity. */
  expectState: When<unknown>['expectState'];
}

/**
 * Given-when-then tests of handlers and entities, with no database. The past is events, and
 * commands that must succeed.
 */
export function commandFixture(
  handlers: readonly CommandHandler[],
): (...past: readonly (NewEvent | Command)[]) => Given {
  const joined = joinHandlers(handlers);
  return (...past) => {
    const setUp = async () => {
      const world = new World(joined);
      for (const message of past) {
        if (message.kind === 'event') world.events.push(message);
        else await world.run(message, {}).catch((cause: unknown) => failPast(message, cause));
      }
      return world;
    };
    const stateAfter =
      (act?: (world: World) => Promise<unknown>): Given['expectState'] =>
      async (model, id, state) => {
        const world = await setUp();
        await act?.(world);
        assertSame('state', await world.load(model, id), state);
      };
    return {
      expectState: stateAfter(),
      when: (command, options = {}) => ({
        expect: async (expected) => check(await setUp(), command, options, expected),
        expectState: stateAfter((world) => world.run(command, options)),
      }),
    };
  };
}

function failPast({ name }: Command, cause: unknown): never {
  throw new Error(`${name}, which is part of the past, failed. ${messageOf(cause)}`, { cause });
}

/** A refusal as a test states it: a rejection with its details, any other by its code. */
function shown(refusal: Refusal | ErrorCode | undefined): unknown {
  if (refusal instanceof Rejection) return { code: refusal.code, details: refusal.details };
  return typeof refusal === 'object' ? refusal.code : refusal;
}

async function check(
  world: World,
  command: Command,
  options: WhenOptions,
  expected: Expected<unknown>,
) {
  const [eventsBefore, scheduledBefore] = [world.events.length, world.calendar.appointments];
  const outcome = await world.run(command, options).then(
    (result) => ({ result, refusal: undefined }),
    (error: unknown) => {
      if (!isRefusal(error)) throw error;
      return { result: undefined, refusal: error };
    },
  );
  assertSame('refusal', shown(outcome.refusal), shown(expected.refusal));
  if (expected.events) {
    assertSame(
      'events',
      world.events.slice(eventsBefore).map(contentOf),
      expected.events.map(contentOf),
    );
  }
  if ('result' in expected) assertSame('result', outcome.result, expected.result);
  if (expected.scheduled) {
    const added = world.calendar.appointments.filter((one) => !scheduledBefore.includes(one));
    assertSame(
      'scheduled',
      added.map(({ message }) => contentOf(message)),
      expected.scheduled.map(contentOf),
    );
  }
}
