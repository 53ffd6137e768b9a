import { handle } from '#commands';
import { route } from '#http';
import { defineCommand, defineEvent } from '#messaging';
import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';

it('finishes 20 commands that each send another, on a pool of 2', async () => {
  const schema = z.object({ id: z.string() });
  const [Outer, Inner] = ['Outer', 'Inner'].map((name) => defineCommand(name, { schema }));
  const Done = defineEvent('Done', { schema, tags: ({ id }) => ({ id }) });
  const commands = [
    handle(Outer, async (payload, { db, send }) => {
      await sql`select`.execute(db);
      await send(Inner(payload));
    }),
    handle(Inner, async (payload, { db, append }) => {
      await sql`select`.execute(db);
      append(Done(payload));
    }),
  ];
  const { api, admin } = await startTestService(
    { commands, events: [Done], routes: [route.command('POST /:id', Outer)] },
    { env: { DATABASE_POOL_SIZE: '2' } },
  );
  const answers = await Promise.all(Array.from({ length: 20 }, (_, id) => api.post(`/${id}`)));
  expect(answers.map(({ status }) => status)).toEqual(Array(20).fill(204));
  expect((await admin.get('/admin/events')).body.head).toBe(20);
});
