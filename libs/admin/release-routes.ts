import { orphanKinds, releaseOf } from '#releases/internal';
import { z } from 'zod';
import { Text, type AdminParts, type Api } from './parts.ts';

const tags = ['releases'];
const params = z.object({ kind: z.enum(orphanKinds), name: Text });

/** The routes that list the live nodes, and list, move and retire what none of them defines. */
export function releaseRoutes(api: Api, { releases, orphans }: AdminParts): void {
  api.get('/nodes', { schema: { tags, summary: 'List the live nodes' } }, async () => {
    const { nodes } = await releases.refresh();
    const items = nodes.map(({ id, runs, definitions }) => ({
      id,
      release: definitions && releaseOf(definitions),
      processors: runs,
    }));
    return { items };
  });

  const listing = { tags, summary: 'List stored work that no live node defines' };
  api.get('/orphans', { schema: listing }, async () => ({ items: await orphans.list() }));

  const body = z.strictObject({ to: Text });
  const moving = { tags, summary: 'Give an orphan to another definition', params, body };
  api.post('/orphans/:kind/:name/move', { schema: moving }, async ({ params, body }, reply) => {
    await orphans.move(params.kind, params.name, body.to);
    return reply.code(204).send();
  });

  const retiring = { tags, summary: 'Give an orphan up', params };
  api.delete('/orphans/:kind/:name', { schema: retiring }, async ({ params }, reply) => {
    await orphans.retire(params.kind, params.name);
    return reply.code(204).send();
  });

  const summary = 'Retire a processor that no live node defines';
  const ofProcessor = { tags: ['processors'], summary, params: z.object({ name: Text }) };
  api.delete('/processors/:name', { schema: ofProcessor }, async ({ params }, reply) => {
    await orphans.retire('processor', params.name);
    return reply.code(204).send();
  });
}
