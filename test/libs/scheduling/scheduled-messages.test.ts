import { handle, type CommandContext } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineCommand, defineEvent } from '#messaging';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { delivered, gate, publish } from '../sagas/fixtures/orders.ts';
import { daysPass, Lend, Lent, loans, Reminded, ReturnDue, Returned } from './fixtures/loans.ts';
import { Run, Shelve, Shelved, StillOut, stored } from './fixtures/loans.ts';

const NOW = { afterMs: 0 };

async function start(options?: Parameters<typeof loans>[0], env = {}) {
  const { feature, script } = loans(options);
  const service = await startTestService(feature, { env });
  const run = (work: (context: CommandContext) => unknown) => {
    script.run = work;
    return service.commands.send(Run({}));
  };
  return { ...service, run };
}

test('a command and an event happen at their time, years ahead, with their text intact', async () => {
  const service = await start();
  const text = `\0 \ud83d ' " \\u0000 ✓`;
  await service.run(({ schedule }) => {
    schedule(Lend({ loanId: 'later' }), { at: new Date(Date.now() + 3650 * 86_400_000) });
    schedule(Reminded({ text }), { afterMs: 3649 * 86_400_000 });
  });
  await daysPass(service, 3649);
  await until(async () => (await service.scheduler.list()).length === 1);
  expect(await stored(service, Reminded)).toMatchObject([{ payload: { text } }]);
  expect(await stored(service, Lent)).toEqual([]);
  await daysPass(service, 2);
  await until(async () => (await stored(service, Lent)).length === 1);
});

test('a message whose signal was lost is delivered by a node that had nothing due', async () => {
  const service = await start();
  await until(() => service.database.signals.isListening);
  await service.run(({ schedule }) => {
    schedule(Reminded({ text: 'next year' }), { afterMs: 365 * 86_400_000 });
  });
  vi.spyOn(service.database.signals, 'send').mockReturnValue();
  await service.run(({ schedule }) => void schedule(Reminded({ text: 'now' }), NOW));
  await until(async () => (await stored(service, Reminded)).length === 1);
});

test('a delay follows the database’s clock, not the node’s', async () => {
  const service = await start();
  const real = Date.now.bind(Date);
  const fast = vi.spyOn(Date, 'now').mockImplementation(() => real() + 86_400_000);
  onTestFinished(() => fast.mockRestore());
  await service.run(({ schedule }) => {
    schedule(Reminded({ text: 'in an hour' }), { afterMs: 3_600_000 });
    schedule(Reminded({ text: 'now' }), NOW);
  });
  await until(async () => (await service.scheduler.list()).length === 1);
  expect(await stored(service, Reminded)).toMatchObject([{ payload: { text: 'now' } }]);
});

test('scheduling and cancelling are undone with their unit of work', async () => {
  const service = await start();
  let id = '';
  await service.run(({ schedule }) => (id = schedule(Reminded({ text: '' }), { afterMs: 60_000 })));
  const refused = service.run(({ schedule, cancel }) => {
    schedule(Reminded({ text: 'never' }), { afterMs: 60_000 });
    cancel(id);
    throw StillOut();
  });
  await expect(refused).rejects.toThrow('It has not come back');
  expect(await service.scheduler.list()).toMatchObject([{ id }]);
  await service.run(({ cancel }) => cancel(id));
  expect(await service.scheduler.list()).toEqual([]);
});

test('a refusal of a scheduled command stands only if what it read still holds', async () => {
  const held = gate();
  const service = await start({ beforeRefusing: held.pass });
  await publish(service, Lent({ loanId: 'back in time' }), Lent({ loanId: 'still out' }));
  await service.run(({ schedule }) => {
    for (const loanId of ['back in time', 'still out']) schedule(Shelve({ loanId }), NOW);
  });
  await held.reached(2);
  await publish(service, Returned({ loanId: 'back in time' }));
  held.open();
  await delivered(service);
  expect(await stored(service, Shelved)).toMatchObject([{ payload: { loanId: 'back in time' } }]);
});

test('a message that no handler takes any more is kept, and says why', async () => {
  const before = await start({}, { PROCESSORS: 'none' });
  await before.run(({ schedule }) => schedule(Lend({ loanId: 'a' }), NOW));
  const service = await startTestService(
    { name: 'test', features: [], scheduling: { maxTries: 1 } },
    { env: { DATABASE_URL: before.databaseUrl } },
  );
  await until(async () => {
    const [stuck] = await service.scheduler.list({ stuck: true });
    expect(stuck?.error).toContain('Nothing here takes Lend v1');
  });
});

test('a command that was scheduled under an older version is upcast', async () => {
  const before = await start({}, { PROCESSORS: 'none' });
  await before.run(({ schedule }) => schedule(Lend({ loanId: 'a' }), NOW));
  const LendV2 = defineCommand('Lend', { version: 2, schema: z.object({ text: z.string() }) });
  const upcaster = defineUpcaster({
    from: Lend,
    to: LendV2,
    upcast: ({ loanId }) => ({ text: `loan ${loanId}` }),
  });
  const handler = handle(LendV2, (payload, { append }) => append(Reminded(payload)));
  const service = await startTestService(
    { commands: [handler], upcasters: [upcaster] },
    { env: { DATABASE_URL: before.databaseUrl } },
  );
  await delivered(service);
  expect(await stored(service, Reminded)).toMatchObject([{ payload: { text: 'loan a' } }]);
});

test('what could never be delivered is refused when it is scheduled', async () => {
  const service = await start();
  const schema = z.object({});
  const event = Reminded({ text: '' });
  const mistakes: [(context: CommandContext) => unknown, string][] = [
    [(c) => c.schedule(defineCommand('Odd', { schema })({}), NOW), 'it has no handler'],
    [(c) => c.schedule(defineEvent('Odd', { schema })({}), NOW), 'is in no feature’s events'],
    [(c) => c.schedule(ReturnDue({ text: '' }), NOW), 'Load an entity before scheduling'],
    [(c) => c.cancelAll(ReturnDue), 'Load an entity before cancelling'],
    [(c) => c.schedule(event, { afterMs: NaN }), 'is due at no valid time'],
    [(c) => c.schedule(event, { afterMs: Infinity }), 'is due at no valid time'],
    [(c) => c.schedule(event, { at: new Date('soon') }), 'is due at no valid time'],
  ];
  for (const [work, cause] of mistakes) await expect(service.run(work)).rejects.toThrow(cause);
  expect(await service.scheduler.list()).toEqual([]);
});

test('options that would deliver nothing are refused at start', async () => {
  const starting = startTestService({ name: 'test', features: [], scheduling: { atOnce: 0 } });
  await expect(starting).rejects.toThrow('scheduling.atOnce must be a whole number, 1 or more');
});
