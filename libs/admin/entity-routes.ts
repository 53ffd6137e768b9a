import { DELETED, instanceOf, sourced, StoredEntity, type Folded } from '#entities/internal';
import { backgroundMessage, FrameworkError, messageOf, type UnitOfWork } from '#messaging/internal';
import { z } from 'zod';
import { viewOf } from './event-view.ts';
import { Text, Whole, type AdminParts, type Api } from './parts.ts';
import { changesOf, jsonOf } from './state-changes.ts';

/** Less than the console waits. A look that is cut off goes on from there the next time. */
const TIMEOUT_MS = 12_000;

const tags = ['entities'];
const params = z.object({ name: Text, id: Text });

const AsOf = z.strictObject({
  version: Whole.optional().describe('After this many of its events.'),
  position: Whole.optional(),
  time: z.iso
    .datetime({ offset: true })
    .transform((text) => new Date(text))
    .optional(),
});

const Stretch = z.strictObject({
  after: Whole.default(0).describe('A version. Exclusive.'),
  limit: Whole.pipe(z.int().min(1).max(100)).default(25),
});

const alive = ({ state }: Folded) => (state === DELETED ? undefined : state);

/** The routes that show an entity's state, now or in the past, and how it came about. */
export function entityRoutes(api: Api, parts: AdminParts): void {
  const { entities, history, pastStates, rows, store, units } = parts;
  const inUnit = <Result>(work: (unit: UnitOfWork) => Promise<Result>) =>
    units.run(backgroundMessage('Looking at an entity'), work, { timeoutMs: TIMEOUT_MS });

  function entityNamed(name: string) {
    const entity = entities.find((one) => one.name === name);
    if (entity) return entity;
    throw new FrameworkError('not-found', `This service has no entity named ${name}.`);
  }

  const showing = { tags, summary: 'Show its state', params, querystring: AsOf };
  api.get('/entities/:name/:id', { schema: showing }, async ({ params: { name, id }, query }) => {
    const entity = entityNamed(name);
    const isNow = Object.keys(query).length === 0;
    const found = await inUnit<Folded & { position?: number }>((unit) => {
      if (isNow && entity instanceof StoredEntity)
        return rows.read(unit, entity as StoredEntity<unknown>, id, 'read');
      const instance = instanceOf(sourced(entity), id);
      return isNow ? history.present(instance, unit) : pastStates.at(instance, query, unit);
    });
    const { state, version, position = null } = found;
    const present = (unit: UnitOfWork) => history.present(instanceOf(sourced(entity), id), unit);
    const isUnknown = version === 0 && (isNow || (await inUnit(present)).version === 0);
    if (isUnknown) throw new FrameworkError('not-found', `There is no ${name} ${id}.`);
    return { state: jsonOf(alive(found)) ?? null, version, position, deleted: state === DELETED };
  });

  const listing = {
    tags,
    summary: 'List its events, with what each changed',
    params,
    querystring: Stretch,
  };
  api.get('/entities/:name/:id/history', { schema: listing }, ({ params, query }) =>
    inUnit(async (unit) => {
      const instance = instanceOf(sourced(entityNamed(params.name)), params.id);
      let before = await pastStates.at(instance, { version: query.after }, unit);
      const read = { criteria: instance.criteria, after: before.position, limit: query.limit };
      const { records, full } = await store.read(read, unit);
      const items: object[] = [];
      for (const record of records) {
        const step = { version: before.version + 1, event: viewOf(record, store) };
        try {
          const after = pastStates.next(instance, before, record);
          const deleted = after.state === DELETED && before.state !== DELETED;
          items.push({ ...step, deleted, ...changesOf(alive(before), alive(after)) });
          before = after;
        } catch (error) {
          // An event that cannot be folded ends the history, since every later state depends on it.
          return {
            items: [...items, { ...step, changes: [], error: messageOf(error) }],
            next: null,
          };
        }
      }
      return { items, next: full ? before.version : null };
    }),
  );
}
