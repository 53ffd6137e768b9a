import { handle } from '#commands';
import { codecs, defineCommand, defineEvent, defineRejection } from '#messaging';
import { defineRecurring } from '#recurring';
import { TestClock } from '#testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

const schema = z.object({ at: codecs.date });
const Ticked = defineEvent('Ticked', { schema });
const Refused = defineRejection('refused', { message: '' });
const Tick = defineCommand('Tick', { schema, rejects: [Refused] });
const ticking = (options) =>
  defineRecurring('ticks', {
    cron: '0 * * * *',
    timeZone: 'UTC',
    command: (at) => Tick({ at }),
    ...options,
  });

function start(recurring, { before = () => undefined, ...options } = {}) {
  const tick = handle(Tick, async (payload, { append }) => {
    await before(payload.at);
    append(Ticked(payload));
  });
  return startTestService(
    { name: 'test', features: [{ commands: [tick], recurring }], scheduling: { maxTries: 1 } },
    options,
  );
}

async function ticks({ databaseUrl }) {
  const rows = await runSql(
    databaseUrl,
    `select payload->>'at' as at from test.events order by position`,
  );
  return rows.map(({ at }) => at);
}

const hours = async (service) => (await ticks(service)).map((at) => new Date(at).getUTCHours());
const at = (time) => new TestClock(`2030-01-01T${time}:00Z`);

it('sends each occurrence once and in order, on three nodes of which one stops', async () => {
  const recurring = [ticking({ cron: '* * * * * *' })];
  const first = await start(recurring);
  const env = { DATABASE_URL: first.databaseUrl };
  await Promise.all([start(recurring, { env }), start(recurring, { env })]);
  await until(async () => (await ticks(first)).length >= 2);
  await first.stop();
  const stoppedAt = (await ticks(first)).length;
  await until(async () => (await ticks(first)).length >= stoppedAt + 2);
  const times = (await ticks(first)).map(Date.parse);
  expect(times).toEqual(times.map((_, index) => times[0] + index * 1000));
});

it.each([
  ['all', [1, 2, 3, 4]],
  ['latest', [1, 4]],
])('makes up for %s of the occurrences that no node was there for', async (missed, expected) => {
  const [before, after] = [at('00:30'), at('04:30')];
  const first = await start([ticking({ missed })], { clock: before });
  await before.set('2030-01-01T01:30:00Z');
  await first.stop();
  await start([ticking({ missed })], { clock: after, env: { DATABASE_URL: first.databaseUrl } });
  await after.advance(0);
  expect(await hours(first)).toEqual(expected);
});

it('sends nothing again when a clock is set back', async () => {
  const clock = at('00:30');
  const service = await start([ticking()], { clock });
  for (const time of ['02:30', '00:30', '03:30']) await clock.set(`2030-01-01T${time}:00Z`);
  expect(await hours(service)).toEqual([1, 2, 3]);
});

it('finds the latest of 300 million missed occurrences', async () => {
  const recurring = [ticking({ cron: '* * * * * *', missed: 'latest' })];
  const first = await start(recurring, { clock: new TestClock('2020-01-01') });
  await first.stop();
  const clock = at('04:30');
  await start(recurring, { clock, env: { DATABASE_URL: first.databaseUrl } });
  await clock.advance(0);
  expect(await ticks(first)).toEqual(['2030-01-01T04:30:00.000Z']);
});

it('goes on after a refusal, and waits behind a failure until an operator has dealt with it', async () => {
  const clock = at('00:30');
  const before = (time) => {
    if (time.getUTCHours() === 1) throw Refused();
    if (time.getUTCHours() === 3) throw new Error('Boom.');
  };
  const service = await start([ticking()], { clock, before });
  await clock.set('2030-01-01T05:30:00Z');
  expect(await hours(service)).toEqual([2]);
  const [stuck, ...others] = await service.scheduler.list();
  expect([stuck.state, others]).toEqual(['stuck', []]);
  await service.scheduler.drop(stuck.id);
  await clock.advance(0);
  expect(await hours(service)).toEqual([2, 4, 5]);
});

it('is left alone by a node that runs no processors, or whose release lacks it', async () => {
  const clock = at('00:30');
  const first = await start([ticking()], { clock });
  await first.stop();
  const env = { DATABASE_URL: first.databaseUrl };
  await start([ticking()], { clock, env: { ...env, PROCESSORS: 'none' } });
  await startTestService({}, { clock, env });
  await clock.set('2030-01-01T02:30:00Z');
  expect(await ticks(first)).toEqual([]);
  await start([ticking()], { clock, env });
  await until(async () => expect(await hours(first)).toEqual([1, 2]));
});

describe('when the clocks change', () => {
  function occurrences(cron, from, count, timeZone = 'Europe/Berlin') {
    const { next } = ticking({ cron, timeZone });
    let time = new Date(from);
    return Array.from({ length: count }, () => (time = next(time)).toISOString().slice(5, 16));
  }

  it('sends a time that is skipped at the moment of the change', () => {
    expect(occurrences('30 2 * * *', '2030-03-30', 3)).toEqual([
      '03-30T01:30',
      '03-31T01:00',
      '04-01T00:30',
    ]);
  });

  it('sends a time that comes twice the first time', () => {
    expect(occurrences('30 2 * * *', '2030-10-26', 3)).toEqual([
      '10-26T00:30',
      '10-27T00:30',
      '10-28T01:30',
    ]);
    expect(occurrences('30 2 * * *', '2030-10-27T01:10:00Z', 1)).toEqual(['10-28T01:30']);
  });

  it.each([
    ['0 2,14 * * *', 'Europe/Berlin', '2030-10-26T23:00Z', ['10-27T00:00', '10-27T13:00']],
    ['0 2,14 * * *', 'Europe/Berlin', '2030-03-30T23:00Z', ['03-31T01:00', '03-31T12:00']],
    ['0 0,12 * * *', 'America/Santiago', '2030-09-07T23:00Z', ['09-08T04:00', '09-08T15:00']],
    ['30 23 * * *', 'America/Nuuk', '2030-03-30T12:00Z', ['03-31T01:00', '04-01T00:30']],
  ])('keeps to both rules for %s in %s', (cron, timeZone, from, expected) => {
    expect(occurrences(cron, from, 2, timeZone)).toEqual(expected);
  });

  it('keeps an hourly command hourly', () => {
    expect(occurrences('0 * * * *', '2030-10-26T23:30:00Z', 3)).toEqual([
      '10-27T00:00',
      '10-27T01:00',
      '10-27T02:00',
    ]);
    expect(occurrences('0 * * * *', '2030-03-30T23:30:00Z', 3)).toEqual([
      '03-31T00:00',
      '03-31T01:00',
      '03-31T02:00',
    ]);
  });
});

it.each([
  ['the cron expression "61 * * * *"', () => [ticking({ cron: '61 * * * *' })]],
  ['never recurs', () => [ticking({ cron: '0 0 30 2 *' })]],
  ['the time zone "Berlin"', () => [ticking({ timeZone: 'Berlin' })]],
  ['the time zone undefined', () => [ticking({ timeZone: undefined })]],
  ['Two recurring commands are named ticks', () => [ticking(), ticking()]],
  ['ticks cannot make its command', () => [ticking({ command: () => Tick({}) })]],
  [
    'sends Other, which has no handler',
    () => [ticking({ command: (time) => defineCommand('Other', { schema })({ at: time }) })],
  ],
])('does not start with a slip: %s', async (message, recurring) => {
  await expect(async () => start(recurring())).rejects.toThrow(message);
});
