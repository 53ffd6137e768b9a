import { handle } from '#commands';
import { allEvents } from '#event-store';
import { defineCommand, FrameworkError, kindOfError, withMetadata } from '#messaging';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { Add, counters, Start, Started, TooLow } from '../entities/fixtures/counter.ts';
import { gate, run, startNode, storedNames } from '../entities/fixtures/nodes.ts';

const counterId = 'c';

describe('the command bus', () => {
  it('answers with the result, the position and the version', async () => {
    const { commands } = await startNode(counters());
    await commands.send(Start({ counterId: 'other' }));
    await commands.send(Start({ counterId }));

    expect(await commands.send(Add({ counterId, n: 2 }))).toBe(2);
    expect(await commands.dispatch(Add({ counterId, n: 3 }))).toEqual({
      result: 5,
      position: 4,
      version: 3,
    });
    await commands.send(Add({ counterId: 'other', n: 1 }));
    const refused = await commands.dispatch(Add({ counterId, n: -9 }));
    expect(refused).toMatchObject({ refusal: { code: 'too-low' }, position: 4, version: 3 });
  });

  it('throws a rejection, a framework error and a bug each as itself', async () => {
    const { commands } = await startNode({});
    const errors = [TooLow({ total: 1 }), new FrameworkError('forbidden', 'No.'), new Error('Bug')];
    for (const error of errors) {
      await expect(commands.send(run(() => Promise.reject(error)))).rejects.toBe(error);
    }
    expect(errors.map(kindOfError)).toEqual(['rejection', 'framework', 'bug']);
  });

  it('does not start with two handlers for one command', async () => {
    const { Counter, commands } = counters();
    for (const rival of [handle(Add, () => 0), Counter.handle(Add, () => 0)]) {
      await expect(startNode({ commands: [...commands, rival] })).rejects.toMatchObject({
        code: 'duplicate-handler',
        message: expect.stringContaining('Add'),
      });
    }
  });

  it('says no-handler before a handler is registered, and after it is unregistered', async () => {
    const { commands } = await startNode({});
    const send = () => commands.send(Add({ counterId, n: 1 }));
    await expect(send()).rejects.toMatchObject({ code: 'no-handler' });
    const unregister = commands.register(handle(Add, ({ n }) => n));
    expect(await send()).toBe(1);
    unregister();
    await expect(send()).rejects.toMatchObject({ code: 'no-handler' });
  });

  it('stores nothing when the result does not fit its schema', async () => {
    const Count = defineCommand('Count', { schema: z.object({}), result: z.int() });
    const count = handle(Count, (_, { append }) => {
      append(Started({ counterId }));
      return 0.5;
    });
    const node = await startNode({ commands: [count] });
    await expect(node.commands.send(Count({}))).rejects.toThrow('The result of Count is not valid');
    expect(await storedNames(node)).toEqual([]);
  });

  it('passes correlation, causation and the principal on to events', async () => {
    const { commands, store } = await startNode(counters());
    const inner = Start({ counterId });
    const outer = run(async ({ send, principal }) => {
      await send(inner);
      return principal.subject;
    });
    const principal = { subject: 'u1', scopes: [], claims: {} };

    expect(await commands.send(outer, { principal })).toBe('u1');
    const { records } = await store.read({ criteria: allEvents });
    expect(JSON.parse(records[0].metadata)).toMatchObject({
      correlationId: outer.id,
      causationId: inner.id,
      principal: 'u1',
    });
  });

  it('refuses commands past its limit, and takes them again afterwards', async () => {
    const { commands } = await startNode({}, { MAX_COMMANDS_IN_FLIGHT: '2' });
    const { opened, open } = gate();
    let running = 0;
    const held = [1, 2].map(() => commands.send(run(() => (running++, opened))));
    await until(() => running === 2);

    await expect(commands.send(run(() => 1))).rejects.toMatchObject({
      code: 'unavailable',
      details: { reason: 'overload' },
    });
    open();
    await Promise.all(held);
    expect(await commands.send(run(() => 1))).toBe(1);
  });
});

describe('interceptors', () => {
  it('run in order, around the dispatch and then the handler, until unregistered', async () => {
    const { commands } = await startNode({});
    const calls = [];
    const noting = (name) => async (command, next) => {
      calls.push(`${name} in`);
      const answer = await next(command);
      calls.push(`${name} out`);
      return answer;
    };
    const unregister = [
      commands.handlerInterceptors.add(noting('handler')),
      commands.dispatchInterceptors.add(noting('first')),
      commands.dispatchInterceptors.add(noting('second')),
    ];
    await commands.send(run(() => 1));
    unregister.forEach((undo) => undo());
    await commands.send(run(() => 1));

    expect(calls.join()).toBe('first in,second in,handler in,handler out,second out,first out');
  });

  it('can add metadata, which reaches the events', async () => {
    const { commands, store } = await startNode(counters());
    const unregister = commands.dispatchInterceptors.add((command, next) =>
      next(withMetadata(command, { region: 'eu' })),
    );
    await commands.send(Start({ counterId }));
    unregister();

    const { records } = await store.read({ criteria: allEvents });
    expect(JSON.parse(records[0].metadata).region).toBe('eu');
  });

  it('can refuse after the handler has run, and then nothing is stored', async () => {
    const node = await startNode(counters());
    node.commands.handlerInterceptors.add(async (command, next) => {
      await next(command);
      throw new FrameworkError('forbidden', 'No.');
    });
    const { refusal } = await node.commands.dispatch(Start({ counterId }));
    expect(refusal.code).toBe('forbidden');
    expect(await storedNames(node)).toEqual([]);
  });
});
