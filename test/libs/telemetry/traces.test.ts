import { readFileSync } from 'node:fs';
import { SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { expect, it, onTestFinished, vi } from 'vitest';
import { ROOT } from '../../support/child.ts';
import { until } from '../../support/until.ts';
import { Fill, List, Look, Tick } from './fixtures/pantry.ts';
import { ended, inTrace, named, open, pathOf, spanNamed } from './fixtures/recorder.ts';
import { startTraced, traceOf } from './fixtures/recorder.ts';

const HANDLED = 'EventProcessor.handle Filled';
const FILL = ['POST /jars/:jar/fills', 'CommandBus.dispatch Fill', 'CommandBus.handle Fill'];
const linksOf = (span) => span.links.map(({ context }) => context.traceId);
const traced = async (answer) => (await answer).headers['trace-id'];

/** Moves this process's clock on, and leaves it running. */
function skipAhead(ms) {
  const now = Date.now.bind(Date);
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + ms);
  onTestFinished(() => clock.mockRestore());
}

it('handles a fresh event inside the trace of its request', async () => {
  const { api } = await startTraced();
  const id = await traced(api.post('/jars/salt/fills', {}));
  await spanNamed(HANDLED);
  expect(inTrace(id).map(pathOf)).toEqual(
    expect.arrayContaining([
      [...FILL, 'Repository.load Jar'],
      [...FILL, 'EventStore.append'],
      [...FILL, HANDLED, 'Database.query'],
    ]),
  );
});

it('handles a replayed event, and an old one, in a trace that links to its request', async () => {
  const { api, admin } = await startTraced();
  const first = await traced(api.post('/jars/salt/fills', {}));
  await spanNamed(HANDLED);
  await admin.post('/admin/processors/labels/reset', {});
  const replayed = await spanNamed(HANDLED, 1);
  expect([pathOf(replayed), linksOf(replayed)]).toEqual([[HANDLED], [first]]);
  expect(replayed.attributes['myelin.replaying']).toBe(true);

  await until(async () => !(await admin.get('/admin/processors/labels')).body.replaying);
  await admin.post('/admin/processors/labels/pause');
  const second = await traced(api.post('/jars/rice/fills', {}));
  skipAhead(31_000);
  await admin.post('/admin/processors/labels/resume');
  const old = await until(
    () => named(HANDLED).find((it) => it.attributes['myelin.position'] === 2) ?? null,
  );
  expect([pathOf(old), linksOf(old)]).toEqual([[HANDLED], [second]]);
});

it('keeps a saga, its early deadline and its command in the trace of the request', async () => {
  const { api } = await startTraced();
  const id = await traced(api.post('/jars/salt/orders', { afterMs: 1 }));
  const filled = await spanNamed('CommandBus.handle Fill');
  expect(traceOf(filled)).toBe(id);
  expect(pathOf(filled).slice(3)).toEqual([
    'EventProcessor.handle Ordered',
    'Saga.handle delivery',
    'Scheduler.deliver Due',
    'Saga.handle delivery',
    'Scheduler.deliver Fill',
    ...FILL.slice(1),
  ]);
});

it('delivers a deadline long after in a trace that links to the request', async () => {
  const { api, database } = await startTraced();
  const id = await traced(api.post('/jars/salt/orders', { afterMs: 3_600_000 }));
  const anHourOn = `update scheduled_messages
    set scheduled_at = now() - interval '1 hour', due_at = now(), claimable_at = now()`;
  await until(async () => (await database.pool.write(anHourOn)).rowCount === 1);
  const due = await spanNamed('Scheduler.deliver Due');
  expect([pathOf(due), linksOf(due)]).toEqual([['Scheduler.deliver Due'], [id]]);
  expect(traceOf(await spanNamed('CommandBus.handle Fill'))).toBe(traceOf(due));
});

it('does not let a message that schedules itself keep one trace going', async () => {
  const { commands } = await startTraced();
  await commands.send(Tick({ left: 2 }));
  const again = await spanNamed('Scheduler.deliver Tick', 1);
  expect(pathOf(again)).toEqual(['Scheduler.deliver Tick']);
  expect(linksOf(again)).toEqual([traceOf(named('Scheduler.deliver Tick')[0])]);
});

it('retries a dead letter in a trace that links to the one that failed', async () => {
  const onFilled = vi.fn().mockRejectedValueOnce(new Error('Down.'));
  const { api, admin } = await startTraced({ onFilled });
  const id = await traced(api.post('/jars/salt/fills', {}));
  const failed = await spanNamed(HANDLED);
  expect([traceOf(failed), failed.status.code]).toEqual([id, SpanStatusCode.ERROR]);
  await until(async () => (await admin.get('/admin/processors/labels')).body.deadLetters === 1);
  await admin.post('/admin/processors/labels/dead-letters/retry', {});
  const retry = await spanNamed('DeadLetters.retry Filled');
  expect([linksOf(retry), retry.status.code]).toEqual([[id], SpanStatusCode.UNSET]);
});

it('takes a snapshot in a trace of its own that links to the command', async () => {
  const { api } = await startTraced();
  const ids = [];
  for (let fills = 0; fills < 3; fills++) ids.push(await traced(api.post('/jars/salt/fills', {})));
  const snapshot = await spanNamed('Snapshots.take Jar');
  expect([pathOf(snapshot), linksOf(snapshot)]).toEqual([['Snapshots.take Jar'], [ids[2]]]);
});

it('makes and ends the spans that docs/reference/tracing.md lists, with no id in a name', async () => {
  // Housekeeping waits a minute for its first sweep.
  const realTimeout = globalThis.setTimeout;
  const timers = vi
    .spyOn(globalThis, 'setTimeout')
    .mockImplementation((run, ms, ...rest) => realTimeout(run, ms === 60_000 ? 500 : ms, ...rest));
  const onFilled = vi.fn().mockRejectedValueOnce(new Error('Down.'));
  const service = await startTraced({ onFilled }).finally(() => timers.mockRestore());
  const { api, admin, commands, queries } = service;
  const jar = 'jar-1234';
  const subscription = await queries.subscribe(Look({ jar }));
  await subscription.initial();
  await Promise.all([1, 2, 3, 4].map(() => commands.send(Fill({ jar }))));
  await until(async () => (await admin.get('/admin/processors/labels')).body.deadLetters === 4);
  await admin.post('/admin/processors/labels/dead-letters/retry', {});
  subscription.close();
  await api.post(`/jars/${jar}/orders`, { afterMs: 1 });
  await api.get(`/jars/${jar}`);
  await api.get(`/${jar}`);
  await commands.send(Fill({ jar, note: `${service.adminUrl}/health/live` }));
  await spanNamed('GET');
  for await (const item of queries.stream(List({}))) expect(item).toBeTypeOf('string');
  await queries.gather(List({}), { timeoutMs: 30_000 });
  await spanNamed('Scheduler.deliver Fill');
  await spanNamed('Housekeeping.sweep');
  await service.stop();

  const rowOf = ({ name, kind }) =>
    `${name.replace(/^[A-Z]+ \/|^GET$/, '<method> ').split(' ')[0]} ${SpanKind[kind].toLowerCase()}`;
  const page = readFileSync(`${ROOT}/docs/reference/tracing.md`, 'utf8');
  const rows = page.matchAll(/^\| `([^ `]+)[^|]*\| (server|client|producer|consumer|internal) /gm);
  const listed = [...rows].map(([, name, kind]) => `${name} ${kind}`);
  expect([...new Set(ended.map(rowOf))].sort()).toEqual(listed.sort());
  const attributes = new Set(ended.flatMap((span) => Object.keys(span.attributes)));
  expect([...attributes].filter((key) => !page.includes(`\`${key}\``))).toEqual([]);
  expect(ended.filter(({ name }) => /\d/.test(name))).toEqual([]);
  expect([...open].map(({ name }) => name)).toEqual([]);
});
