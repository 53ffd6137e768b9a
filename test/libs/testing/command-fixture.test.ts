import { stripVTControlCharacters } from 'node:util';
import { handle } from '#commands';
import { defineDeadline, defineQuery } from '#messaging';
import { commandFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Add, Added, counters, Peek, Rename, Start } from '../entities/fixtures/counter.ts';
import { Started, Stop, Stopped, TooLow } from '../entities/fixtures/counter.ts';

const counterId = 'c';
const { Counter, commands } = counters();
const given = commandFixture(commands);
const started = Started({ counterId });

/** The lines of the diff that an expectation fails with, without their indentation. */
async function diffOf(expectation) {
  const error = await expectation.then(
    () => expect.unreachable('The expectation was met.'),
    (failure) => failure,
  );
  const lines = stripVTControlCharacters(error.message).split('\n');
  return lines.map((line) => line.replace(/\s+/g, ' ').replace(/,$/, '').trim());
}

describe('a command fixture', () => {
  const adding = given(started).when(Add({ counterId, n: 2 }));
  const refused = given(started).when(Add({ counterId, n: -1 }));

  it('shows the field of an event that differs, under the name of the event', async () => {
    const diff = await diffOf(adding.expect({ events: [Added({ counterId, n: 3 })] }));
    expect(diff).toEqual(expect.arrayContaining(['events: [', 'Added: {', '+ n: 2', '- n: 3']));
    expect(diff.join()).not.toMatch(/metadata|time/);
  });

  it('fails on an event too many, a wrong result or a wrong state', async () => {
    expect(await diffOf(adding.expect({ events: [] }))).toContain('+ Added: {');
    expect(await diffOf(adding.expect({ result: 3 }))).toContain('- result: 3');
    expect(await diffOf(adding.expect({ result: undefined }))).toContain('+ result: 2');
    const state = adding.expectState(Counter, counterId, { total: 3, name: '' });
    expect(await diffOf(state)).toContain('+ total: 2');
  });

  it('fails on a refusal that is unexpected, missing or different', async () => {
    expect(await diffOf(refused.expect({ events: [] }))).toContain("+ code: 'too-low'");
    await expect(refused.expect({})).rejects.toThrow(/code: 'too-low'[^]*'[A-Z].*\.'/);
    const missing = adding.expect({ refusal: 'not-found' });
    expect(await diffOf(missing)).toContain("- refusal: 'not-found'");
    expect(await diffOf(refused.expect({ refusal: TooLow({ total: 1 }) }))).toContain('- total: 1');
    await refused.expect({ refusal: TooLow({ total: 0 }), events: [] });
  });

  it('does not take a refusal in the past for the expected one', async () => {
    const when = given(Add({ counterId, n: 1 })).when(Peek({ counterId }));
    await expect(when.expect({ refusal: 'not-found' })).rejects.toThrow(
      'Add, which is part of the past, failed. There is no Counter c.',
    );
  });

  it('holds a command to an expected version', async () => {
    const past = given(Start({ counterId }), Add({ counterId, n: 1 }));
    const stale = { expectedVersion: 1 };
    await past.when(Peek({ counterId }), stale).expect({ refusal: 'version-mismatch' });
    await past.when(Rename({ counterId, name: 'x' }), stale).expect({});
  });

  it('runs nested commands, answers queries and knows the principal', async () => {
    const GetBonus = defineQuery('GetBonus', { schema: z.string(), result: z.int() });
    const peek = handle(Peek, async (_, { send, query, principal }) =>
      send(Add({ counterId, n: await query(GetBonus(principal.subject)) })),
    );
    const past = commandFixture([peek, ...commands])(started);
    const principal = { subject: 'abc', scopes: [], claims: {} };
    await past
      .when(Peek({ counterId }), { principal, answer: ({ payload }) => payload.length })
      .expect({ events: [Added({ counterId, n: 3 })], result: 3 });
    await expect(past.when(Peek({ counterId }), { principal }).expect({})).rejects.toThrow(
      'The handler asks GetBonus',
    );
  });

  it('checks what is scheduled, and delivers a deadline to its target', async () => {
    const Idle = defineDeadline('Idle', { schema: z.object({}) });
    const past = commandFixture([
      Counter.handle(Stop, (_, __, { schedule }) => void schedule(Idle({}), { afterMs: 1000 })),
      Counter.onDeadline(Idle, (_, __, { append }) => append(Stopped({ counterId }))),
    ])(started);
    const stopping = past.when(Stop({ counterId }));
    await stopping.expect({ scheduled: [Idle({})] });
    expect(await diffOf(stopping.expect({ scheduled: [] }))).toContain('+ Idle: {}');
    await past.when(Idle({}), { target: counterId }).expect({ events: [Stopped({ counterId })] });
  });
});
