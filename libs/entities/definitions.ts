import type { UpcasterChain } from '#conversion/internal';
import { counted, groupsIn, sizeOf, type Execute } from '#database/internal';
import { refused } from '#messaging/internal';
import {
  fingerprintOf,
  fingerprintOfSchema,
  sourceOf,
  type Definition,
  type Deployment,
  type OrphanPart,
} from '#releases/internal';
import type { SourcedModel } from './model.ts';
import type { Addressee } from './routing.ts';
import { StoredEntity } from './stored-entity.ts';

const BY_ENTITY = { entity: 'entity' };

/** Stands for the code by which a model's state comes from stored events. */
export function foldOf(model: SourcedModel, upcasters: UpcasterChain): string {
  const chains = [...model.interest.types.keys()]
    .sort()
    .flatMap((name) => upcasters.leadingTo(name));
  const steps = chains.map(({ from, source, upcast }) => [
    from.name,
    from.version,
    sourceOf(source ?? upcast),
  ]);
  return fingerprintOf(model.outline, steps);
}

/** What other releases need to know of an entity. */
export function definitionOf(entity: Addressee, upcasters: UpcasterChain): Definition {
  const state =
    entity instanceof StoredEntity
      ? fingerprintOfSchema(entity.state)
      : foldOf(entity as Addressee & SourcedModel, upcasters);
  return { kind: 'entity', name: entity.name, takes: [], code: { entity: { state } } };
}

/** The rows of state-stored entities that live nodes have defined before, and none does now. */
export async function orphanedStates(
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const parts: OrphanPart[] = [];
  for (const group of await groupsIn<typeof BY_ENTITY>(execute, 'entity_states', BY_ENTITY)) {
    const { entity: name } = group;
    // An entity that only plain handlers load is in no definition, yet may be in use.
    const isKnown = deployment.all('entity', name).length > 0;
    if (!isKnown || deployment.live('entity', name).length > 0) continue;
    const rows = counted(await sizeOf(execute, 'entity_states', BY_ENTITY, group), 'stored state');
    parts.push({
      kind: 'entity',
      name,
      description: `It has ${rows}.`,
      retire: () => execute('delete from entity_states where entity = $1', [name]),
      async move(to) {
        if (deployment.live('entity', to).length === 0)
          throw refused(`No live node defines an entity ${to}.`);
        const { rows: twins } = await execute<{ id: string }>(
          `select id from entity_states a join entity_states b using (id)
           where a.entity = $1 and b.entity = $2 limit 1`,
          [name, to],
        );
        if (twins[0]) throw refused(`Both ${name} and ${to} have the id ${twins[0].id}.`);
        await execute('update entity_states set entity = $2 where entity = $1', [name, to]);
      },
    });
  }
  return parts;
}
