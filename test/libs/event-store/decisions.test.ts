import { handle } from '#commands';
import { defineDecisionModel } from '#entities';
import { defineCommand, defineEvent, defineRejection } from '#messaging';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { gate } from '../messaging/fixtures/gate.ts';

const schema = z.object({ name: z.string() });
const Claim = defineCommand('Claim', { schema, result: z.unknown() });
const Claimed = defineEvent('Claimed', { schema, tags: ({ name }) => ({ name }) });
const Taken = defineRejection('taken', { message: 'The name is taken.' });
const Claims = defineDecisionModel('Claims', {
  tags: (name: string) => ({ name }),
  initial: 0,
}).on(Claimed, (count) => count + 1);

it('gives a name to one of 16 commands on two nodes, and rejects the others', async () => {
  const bothRead = gate();
  let reads = 0;
  const claim = handle(Claim, async ({ name }, { load, append }) => {
    const claims = await load(Claims, name);
    if (++reads === 2) bothRead.open();
    await bothRead;
    if (claims > 0) throw Taken();
    append(Claimed({ name }));
    return 'won';
  });
  const one = await startTestService({ commands: [claim] });
  const two = await startTestService(
    { commands: [claim] },
    { env: { DATABASE_URL: one.databaseUrl } },
  );
  const racing = Array.from({ length: 16 }, (_, racer) =>
    [one, two][racer % 2].commands.send(Claim({ name: 'ada' })).catch(({ code }) => code),
  );
  expect((await Promise.all(racing)).sort()).toEqual([...Array(15).fill('taken'), 'won']);
  expect(await one.store.index.head()).toBe(1);
});

it('has no conflict with itself, and catches a foreign write between two loads', async () => {
  const tries = [];
  const claim = handle(Claim, async ({ name }, { load, append }) => {
    const before = await load(Claims, name);
    append(Claimed({ name }));
    if (tries.length === 0) await service.store.append([Claimed({ name })]);
    await load(Claims, 'another');
    tries.push([before, await load(Claims, name)]);
  });
  const service = await startTestService({ commands: [claim] });
  await service.commands.send(Claim({ name: 'ada' }));
  expect(tries).toEqual([
    [0, 1],
    [1, 2],
  ]);
});
