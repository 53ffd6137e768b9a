import type { CommandHandler } from '#commands';
import { checkEntityTags, entitiesOf, joinHandlers } from '#entities/internal';
import type { Model } from '#event-store';
import type { Command, ErrorCode, NewEvent, Refusal } from '#messaging';
import { checkOptions, isRefusal, messageOf, Rejection } from '#messaging/internal';
import { assertSame, contentOf } from './expectations.ts';
import { FixtureRuntime, type WhenOptions } from './fixture-runtime.ts';
import { checkFixtureOptions, type FixtureOptions } from './test-environment.ts';
import type { Time, TimePasses } from './time.ts';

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
  /** Moves the clock by so many milliseconds, or to a time, and delivers what falls due. */
  whenTimePasses(until: number | Time, options?: Pick<WhenOptions, 'answer'>): When<void>;
  /** Checks the state that the past alone gives an entity. */
  expectState: When<unknown>['expectState'];
}

/**
 * Given-when-then tests of handlers and entities, with no database. The past is events,
 * commands that must succeed, and `timePasses`.
 */
export function commandFixture(
  handlers: readonly CommandHandler[],
  options: FixtureOptions = {},
): (...past: readonly (NewEvent | Command | TimePasses)[]) => Given {
  checkFixtureOptions(options);
  const joined = joinHandlers(handlers);
  checkEntityTags(entitiesOf(joined));
  return (...past) => {
    const setUp = async () => {
      const runtime = await FixtureRuntime.of(joined, options);
      for (const step of past) {
        if (step.kind === 'event') runtime.add(step);
        else if (step.kind === 'time') await runtime.passTime(step.until);
        else await runtime.run(step, {}).catch((cause: unknown) => failPast(step, cause));
      }
      return runtime;
    };
    const stateAfter =
      (act?: Act): Given['expectState'] =>
      async (model, id, state) => {
        const runtime = await setUp();
        await act?.(runtime);
        assertSame('state', await runtime.load(model, id), state);
      };
    const when = (given: WhenOptions, act: Act): When<unknown> => {
      checkOptions('`when`', given, ['expectedVersion', 'principal', 'target', 'answer']);
      return {
        async expect(expected) {
          checkOptions('`expect`', expected, ['events', 'result', 'refusal', 'scheduled']);
          if (Array.isArray(expected) || expected instanceof Error)
            throw new TypeError('`expect` takes an object, such as { events: […] }.');
          await check(await setUp(), act, expected);
        },
        expectState: stateAfter(act),
      };
    };
    return {
      expectState: stateAfter(),
      when: (command, given = {}) => when(given, (runtime) => runtime.run(command, given)),
      whenTimePasses: (until, given = {}) =>
        when(given, (runtime) => runtime.passTime(until, given)),
    };
  };
}

type Act = (runtime: FixtureRuntime) => Promise<unknown>;

function failPast({ name }: Command, cause: unknown): never {
  throw new Error(`${name}, which is part of the past, failed. ${messageOf(cause)}`, { cause });
}

/** A refusal as a test states it: a rejection with its details, any other by its code. */
function shown(refusal: Refusal | ErrorCode | undefined): unknown {
  if (refusal instanceof Rejection) return { code: refusal.code, details: refusal.details };
  return typeof refusal === 'object' ? refusal.code : refusal;
}

async function check(runtime: FixtureRuntime, act: Act, expected: Expected<unknown>) {
  const [eventsBefore, scheduledBefore] = [runtime.events.length, runtime.calendar.appointments];
  const outcome = await act(runtime).then(
    (result) => ({ result, refusal: undefined }),
    (error: unknown) => {
      if (!isRefusal(error)) throw error;
      return { result: undefined, refusal: error };
    },
  );
  if (outcome.refusal && !expected.refusal) {
    assertSame('refusal', [shown(outcome.refusal), outcome.refusal.message], undefined);
  }
  assertSame('refusal', shown(outcome.refusal), shown(expected.refusal));
  if (expected.events) {
    assertSame(
      'events',
      runtime.events.slice(eventsBefore).map(contentOf),
      expected.events.map(contentOf),
    );
  }
  if ('result' in expected) assertSame('result', outcome.result, expected.result);
  if (expected.scheduled) {
    const added = runtime.calendar.appointments.filter((one) => !scheduledBefore.includes(one));
    assertSame(
      'scheduled',
      added.map(({ message }) => contentOf(message)),
      expected.scheduled.map(contentOf),
    );
  }
}
