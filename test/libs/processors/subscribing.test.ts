import { handle } from '#commands';
import { defineCommand } from '#messaging';
import { defineHandlers, subscribingProcessor, withDeadLetters } from '#processors';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { startNode } from './fixtures/helpers.ts';
import { Added, journalOf, talliesOf } from './fixtures/ledger.ts';

const Add = defineCommand('Add', {
  schema: z.object({ n: z.int(), fails: z.boolean().optional() }),
});
const AddAround = defineCommand('AddAround', { schema: z.object({}) });

const commands = [
  handle(Add, ({ n, fails }, { append }) => {
    append(Added({ key: 'a', n }));
    if (fails) throw new Error('After the append.');
  }),
  handle(AddAround, async (_, { append, send }) => {
    append(Added({ key: 'a', n: 1 }));
    await send(Add({ n: 2, fails: true })).catch(() => undefined);
    await send(Add({ n: 3 }));
    append(Added({ key: 'a', n: 4 }));
  }),
];

async function start(...more) {
  const processors = [subscribingProcessor('inline', [journalOf(), ...more])];
  const node = await startNode({ commands, processors });
  const numbers = async () => ({
    journal: (await node.journal()).map(({ n }) => n),
    log: (await node.sql('select payload from events order by position')).map(
      (row) => row.payload.n,
    ),
  });
  return { node, numbers };
}

describe('a subscribing processor', () => {
  it('has written by the time the command answers, and only what was stored', async () => {
    const { node, numbers } = await start();
    await node.commands.send(AddAround({}));
    expect(await numbers()).toEqual({ journal: [1, 3, 4], log: [1, 3, 4] });
  });

  it('fails the command when it fails, and nothing is stored', async () => {
    const { node, numbers } = await start();
    await node.trap('break', 'a', 4);
    await expect(node.commands.send(AddAround({}))).rejects.toThrow('not-null');
    expect(await numbers()).toEqual({ journal: [], log: [] });
  });

  it('gets the events of the commands that its own handlers send, but not of those that fail', async () => {
    const chain = defineHandlers('chain').on(Added, async ({ n }, { send }) => {
      await send(Add({ n: 99, fails: true })).catch(() => undefined);
      if (n < 3) await send(Add({ n: n + 1 }));
    });
    const { node, numbers } = await start(chain);
    await node.commands.send(Add({ n: 1 }));
    expect(await numbers()).toEqual({ journal: [1, 2, 3], log: [1, 2, 3] });
  });

  it('takes no component that needs positions or a queue', async () => {
    const { node } = await start();
    for (const component of [talliesOf(), withDeadLetters(defineHandlers('parking'))]) {
      expect(() => node.processors.get('inline').add(component)).toThrow('a streaming processor');
    }
  });
});
