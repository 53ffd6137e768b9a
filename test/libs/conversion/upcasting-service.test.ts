import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineEntity } from '#entities';
import { defineCommand, defineEvent } from '#messaging';
import { defineHandlers, streamingProcessor } from '#processors';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

const schema = z.object({ vanId: z.string() });
const ofVan = { schema, tags: ({ vanId }) => ({ van: vanId }) };
const [Bought, Swapped, Pinged, Unloaded, Loaded] = [
  'Bought',
  'Swapped',
  'Pinged',
  'Unloaded',
  'Loaded',
].map((name) => defineEvent(name, ofVan));
const Load = defineCommand('Load', { schema, result: z.string() });

const Van = defineEntity('Van', { tag: 'van', state: z.string() })
  .createdBy(Bought, () => 'bought')
  .on(Unloaded, (past) => `${past} unloaded`)
  .on(Loaded, (past) => `${past} loaded`);

const commands = [
  handle(Load, async ({ vanId }, { load, append }) => {
    const past = await load(Van, vanId);
    append(Loaded({ vanId }));
    return past;
  }),
];
const upcasters = [
  defineUpcaster({ from: Pinged, to: [], upcast: () => [] }),
  defineUpcaster({
    from: Swapped,
    to: [Unloaded, Loaded],
    upcast: (van) => [Unloaded(van), Loaded(van)],
  }),
];
const van = { vanId: 'a' };

it.each([
  ['none', Pinged, 'bought'],
  ['two', Swapped, 'bought unloaded loaded'],
])('gives the right next version when the last event is upcast to %s', async (_, Last, result) => {
  const service = await startTestService({ commands, upcasters });
  await service.store.append([Bought(van), Last(van)]);
  const reply = await service.commands.dispatch(Load(van), { expectedVersion: 2 });
  expect(reply).toMatchObject({ result, version: 3, position: 3 });
});

it('commits both parts of an event, also when a node stops between them', async () => {
  let failures = 0;
  const feature = (broken) => {
    const trail = defineHandlers('Trail').on([Unloaded, Loaded], async (_, { event, db }) => {
      if (broken && event.name === 'Loaded') throw new Error(`Failure ${++failures}.`);
      await db.insertInto('trail').values({ name: event.name }).execute();
    });
    return { upcasters, processors: [streamingProcessor('Trail', [trail], { batchSize: 1 })] };
  };
  const first = await startTestService(feature(true));
  await first.database.pool.write('create table trail (id serial, name text)');
  await first.store.append([Swapped(van), Pinged(van), Unloaded(van)]);
  await until(() => failures > 0);
  await first.stop();

  const second = await startTestService(feature(false), {
    env: { DATABASE_URL: first.databaseUrl },
  });
  await until(async () => {
    const { rows } = await second.database.pool.read('select name from trail order by id');
    expect(rows.map(({ name }) => name)).toEqual(['Unloaded', 'Loaded', 'Unloaded']);
  });
});

it('does not start with a gap in a chain', async () => {
  const events = [defineEvent('Sold', { version: 2, schema })];
  await expect(startTestService({ events })).rejects.toThrow(/Sold v1, which has no upcaster/);
});
