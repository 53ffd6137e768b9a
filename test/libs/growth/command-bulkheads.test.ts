import { handle } from '#commands';
import { defineCommand } from '#messaging';
import { defineHandlers, streamingProcessor } from '#processors';
import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { Add, Added, counters, Start } from '../entities/fixtures/counter.ts';
import { run, startNode, storedNames } from '../entities/fixtures/nodes.ts';
import { gate } from '../sagas/fixtures/orders.ts';

const [Hang, Stall] = ['Hang', 'Stall'].map((name) =>
  defineCommand(name, { schema: z.object({}) }),
);
const patient = { HANDLER_TIMEOUT_MS: '100000', POOL_TIMEOUT_MS: '100000' };
const never = () => new Promise(() => undefined);
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const reasonOf = (sending) =>
  sending.then(
    () => 'done',
    (error) => error.details?.reason ?? error.code,
  );

/** A node whose Hang and Stall commands run `first`, and then wait until the test lets them go. */
async function started(env, first = () => undefined, options = {}) {
  const held = gate();
  const { Counter, commands } = counters(options);
  const hanging = [Hang, Stall].map((type) =>
    handle(type, async (_, context) => {
      await first(context, Counter);
      await held.pass();
    }),
  );
  const node = await startNode({ commands: [...commands, ...hanging] }, env);
  onTestFinished(() => held.open());
  const send = (command) => reasonOf(node.commands.send(command));
  async function gauge(name, bulkhead, holder) {
    const { body } = await node.admin.get('/metrics');
    const series = `myelin_bulkhead_${name}{bulkhead="${bulkhead}",holder="${holder}"`;
    const line = body.split('\n').find((one) => one.startsWith(series));
    return line && Number(line.split(' ').at(-1));
  }
  return { ...node, held, Counter, send, gauge };
}

const withSql = ({ db }) => sql`select`.execute(db);

test('two kinds of command that hang in their transactions leave the others a connection', async () => {
  const { send, held, gauge } = await started(patient, withSql);
  const hung = times(20, () => send(Hang({})));
  await until(() => held.arrivals() === 7);
  hung.push(...times(20, () => send(Stall({}))));
  await until(() => held.arrivals() === 9);

  expect(await send(Start({ counterId: 'a' }))).toBe('done');
  expect(await send(run((context) => withSql(context).then(() => undefined)))).toBe('done');
  expect([await gauge('held', 'pool', 'Hang'), await gauge('waiting', 'pool', 'Hang')]).toEqual([
    7, 13,
  ]);
  held.open();
  expect(new Set(await Promise.all(hung))).toEqual(new Set(['done']));
  expect(await gauge('held', 'pool', 'Hang')).toBeUndefined();
});

test('a wait for more than one’s share of the pool ends as overload, not as an outage', async () => {
  const { commands, send, held } = await started({ ...patient, POOL_TIMEOUT_MS: '1000' }, withSql);
  for (let sent = 1; sent <= 7; sent++) {
    void send(Hang({}));
    await until(() => held.arrivals() === sent);
  }
  await expect(commands.send(Hang({}))).rejects.toMatchObject({
    details: { reason: 'overload' },
    message: expect.stringContaining('Hang has its whole share'),
  });
});

test('a kind of command that hangs leaves room for the others', async () => {
  const { send, held, gauge } = await started({ ...patient, MAX_COMMANDS_IN_FLIGHT: '12' });
  const hung = times(20, () => send(Hang({})));
  expect(await Promise.all(hung.slice(12))).toEqual(times(8, () => 'overload'));
  expect(await send(Start({ counterId: 'a' }))).toBe('done');
  expect(await gauge('held', 'commands', 'Hang')).toBe(12);
  held.open();
  expect(await Promise.all(hung.slice(0, 12))).toEqual(times(12, () => 'done'));
});

test('an entity that hangs leaves room for the same command to other entities', async () => {
  const { send, held, gauge } = await started(
    { ...patient, MAX_COMMANDS_IN_FLIGHT: '12' },
    ({ load }, Counter) => load(Counter, 'hung'),
  );
  for (const counterId of ['hung', 'other']) await send(Start({ counterId }));
  void send(Hang({}));
  await held.reached();
  const queued = times(12, () => send(Add({ counterId: 'hung', n: 1 })));
  expect(await Promise.all(queued.slice(9))).toEqual(times(3, () => 'overload'));
  expect(await gauge('held', 'mailboxes', 'Counter')).toBe(9);

  const others = times(2, () => send(Add({ counterId: 'other', n: 1 })));
  expect(await Promise.all(others)).toEqual(['done', 'done']);
  held.open();
  expect(await Promise.all(queued.slice(0, 9))).toEqual(times(9, () => 'done'));
});

const impatient = { HANDLER_TIMEOUT_MS: '3000' };

test('a hook that hangs after the commit delays the answer only until the timeout', async () => {
  const { send, gauge } = await started(impatient, undefined, { afterSave: never });
  expect(await send(Start({ counterId: 'a' }))).toBe('done');
  expect(await gauge('held', 'commands', 'Start')).toBeUndefined();
});

test('a rollback listener that hangs does not keep the connection', async () => {
  const { send, gauge } = await started(impatient);
  const failing = run(async (context) => {
    await withSql(context);
    context.unit.on('rollback', never);
    throw Object.assign(new Error('A bug.'), { code: 'bug' });
  });
  expect(await send(failing)).toBe('bug');
  await until(async () => (await gauge('held', 'pool', 'Run')) === undefined);
});

test('a dispatch interceptor that hangs is timed out, and the answer says whether the command ran', async () => {
  const node = await started(impatient);
  const { dispatchInterceptors } = node.commands;
  const late = gate();
  let passedOn;
  const unregister = dispatchInterceptors.add(
    (command, next) => (passedOn = late.pass().then(() => next(command))),
  );
  expect(await node.send(Start({ counterId: 'a' }))).toBe('timeout');
  late.open();
  expect(await reasonOf(passedOn)).toBe('timeout');
  expect(await storedNames(node)).toEqual([]);

  unregister();
  dispatchInterceptors.add((command, next) => next(command).then(never));
  expect(await node.send(Start({ counterId: 'a' }))).toBe('outcome-unknown');
  expect(await storedNames(node)).toEqual(['Started']);
});

test('an append that a trigger refuses fails alone, though it shared its statement', async () => {
  const { store, databaseUrl } = await started({});
  await runSql(
    databaseUrl,
    `create function refuse() returns trigger language plpgsql as $$ begin raise 'No.'; end $$;
     create trigger refuse before insert on test.events
       for each row when (new.payload ->> 'n' = '2') execute function refuse()`,
  );
  const appends = times(4, (n) => reasonOf(store.append([Added({ counterId: `${n}`, n })])));
  expect(await Promise.all(appends)).toEqual(['done', 'done', 'P0001', 'done']);
});

test('a batch whose listener hangs before the commit is rolled back, and tried again', async () => {
  let tries = 0;
  const handlers = defineHandlers('gathering').on(Added, (_, { unit }) =>
    unit.on('beforeCommit', () => (++tries === 1 ? never() : undefined)),
  );
  const processor = streamingProcessor('gathering', [handlers], { handlerTimeoutMs: 200 });
  const env = { STATEMENT_TIMEOUT_MS: '2000' };
  const { store, processors } = await startTestService({ processors: [processor] }, { env });
  await store.append([Added({ counterId: 'a', n: 1 })]);
  await until(async () => (await processors.control('gathering').status()).lag === 0);
  expect(tries).toBe(2);
});
