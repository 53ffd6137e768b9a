import { handle } from '#commands';
import { defineCommand } from '#messaging';
import { EraseSubject, SubjectErased } from '#personal-data';
import { defineHandlers, subscribingProcessor } from '#processors';
import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { club, GetState, Join, Member, Pay } from './fixtures/club.ts';
import { dump, erase, placesWith, untilCaughtUp } from './support.ts';

async function startWithAnn(more = {}) {
  const { features, ...definition } = club();
  const node = await startTestService({ ...definition, features: [...features, more] });
  await node.commands.send(Join({ memberId: 'ann', email: 'zzannzz@example.com' }));
  await node.commands.send(Pay({ memberId: 'ann', amount: 5 }));
  return node;
}

it('leaves no null in a cache or a snapshot when the unit that erases is undone', async () => {
  const Leave = defineCommand('Leave', { schema: z.object({}) });
  const leave = handle(Leave, async (_, { send, load }) => {
    await send(EraseSubject({ subject: 'ann' }));
    if ((await load(Member, 'ann')).balance > 0) throw new Error('Settle up first.');
  });
  const node = await startWithAnn({ commands: [leave] });
  await expect(node.commands.send(Leave({}))).rejects.toThrow('Settle up first.');
  expect((await node.queries.query(GetState({ memberId: 'ann' }))).email).toBe(
    'zzannzz@example.com',
  );
});

it('gives a subscribing clean-up null from an entity that has a snapshot', async () => {
  const cards = defineHandlers('cards').on(SubjectErased, async ({ subject }, { load, db }) => {
    const { email } = await load(Member, subject);
    await sql`insert into mailing values ('card', ${email})`.execute(db);
  });
  const node = await startWithAnn({ processors: [subscribingProcessor('cards', [cards])] });
  await node.queries.query(GetState({ memberId: 'ann' }));
  await until(
    async () => (await runSql(node.databaseUrl, 'select from club.snapshots')).length === 1,
  );
  await erase(node, 'ann');
  expect(placesWith('zzannzz', await dump(node.databaseUrl))).toEqual([]);
});

it('has rows cleaned again if the event came while the keys were still there', async () => {
  const node = await startWithAnn();
  await node.store.append([SubjectErased({ subject: 'ann' })]);
  await untilCaughtUp(node);
  expect((await node.admin.get('/admin/erasures/ann')).body.state).toBe('pending');
  await erase(node, 'ann');
  expect(placesWith('zzannzz', await dump(node.databaseUrl))).toEqual([]);
});
