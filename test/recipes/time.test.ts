import { handle } from '#commands';
import { defineEntity } from '#entities';
import { codecs, defineCommand, defineDeadline, defineEvent, defineRejection } from '#messaging';
import { defineRecurring } from '#recurring';
import { commandFixture, TestClock, timePasses } from '#testing';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../support/service.ts';

const DAY_MS = 86_400_000;
const trial = z.object({ trialId: z.string() });
const tags = ({ trialId }) => ({ trial: trialId });
const TrialStarted = defineEvent('TrialStarted', {
  schema: trial.extend({ endsAt: codecs.date }),
  tags,
});
const TrialEnded = defineEvent('TrialEnded', { schema: trial, tags });
const TrialOver = defineRejection('trial-over', { message: 'The trial has ended.' });
const StartTrial = defineCommand('StartTrial', { schema: trial });
const UseTrial = defineCommand('UseTrial', { schema: trial, rejects: [TrialOver] });
const TrialDue = defineDeadline('TrialDue', { schema: trial });

const Trial = defineEntity('Trial', { tag: 'trial', state: z.object({ over: z.boolean() }) })
  .createdBy(TrialStarted, () => ({ over: false }))
  .on(TrialEnded, () => ({ over: true }));

const startTrial = Trial.create(StartTrial, ({ trialId }, { append, schedule, clock }) => {
  const endsAt = new Date(clock.now().getTime() + 14 * DAY_MS);
  append(TrialStarted({ trialId, endsAt }));
  schedule(TrialDue({ trialId }), { at: endsAt });
});

const trials = {
  commands: [
    startTrial,
    Trial.onDeadline(TrialDue, (_, due, { append }) => append(TrialEnded(due))),
    Trial.handle(UseTrial, ({ over }) => {
      if (over) throw TrialOver();
    }),
  ],
};

const given = commandFixture(trials.commands, { now: '2030-01-01T09:00:00Z' });
const t1 = { trialId: 't1' };

it('knows when it will end', () =>
  given()
    .when(StartTrial(t1))
    .expect({ events: [TrialStarted({ ...t1, endsAt: '2030-01-15T09:00:00Z' })] }));

it('ends after two weeks', () =>
  given(StartTrial(t1))
    .whenTimePasses(14 * DAY_MS)
    .expect({ events: [TrialEnded(t1)] }));

it('cannot be used afterwards', () =>
  given(StartTrial(t1), timePasses('2030-02-01'))
    .when(UseTrial(t1))
    .expect({ refusal: TrialOver() }));

it('ends on time in a running service', async () => {
  const clock = new TestClock('2020-01-01T09:00:00Z');
  const { commands } = await startTestService(trials, { clock });
  await commands.send(StartTrial(t1));
  await clock.advance(14 * DAY_MS - 1);
  await commands.send(UseTrial(t1));
  await clock.advance(1);
  await expect(commands.send(UseTrial(t1))).rejects.toMatchObject({ code: 'trial-over' });
});

const day = z.object({ at: codecs.date });
const DayClosed = defineEvent('DayClosed', { schema: day });
const CloseDay = defineCommand('CloseDay', { schema: day });
const closeDay = handle(CloseDay, (closed, { append }) => append(DayClosed(closed)));

const closing = defineRecurring('closing', {
  cron: '0 18 * * MON-FRI',
  timeZone: 'Europe/Berlin',
  command: (at) => CloseDay({ at }),
});

const books = { commands: [closeDay], events: [DayClosed], recurring: [closing] };

it('closes each working day at six, local time', async () => {
  const clock = new TestClock('2030-03-29T12:00:00Z');
  const { store } = await startTestService(books, { clock });
  await clock.set('2030-04-02T12:00:00Z');
  const { records } = await store.read({ criteria: [{ types: ['DayClosed'], tags: [] }] });
  expect(records.map(({ time }) => time)).toEqual([
    '2030-03-29T17:00:00.000Z',
    '2030-04-01T16:00:00.000Z',
  ]);
});
