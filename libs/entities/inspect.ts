import type { CommandHandler } from '#commands';
import type { CommandType, EventType } from '#messaging';
import { checkTagsOf } from './history.ts';
import type { SourcedModel } from './model.ts';
import { routesOf, type Addressee, type Route } from './routing.ts';

/** What an entity takes and folds. Each definition has the schema that is expected for it. */
export interface EntityModel {
  readonly name: string;
  readonly creatingCommands: readonly CommandType[];
  readonly instanceCommands: readonly CommandType[];
  readonly events: readonly EventType[];
}

/** The entities that these handlers belong to. */
export function entitiesOf(handlers: readonly CommandHandler[]): Addressee[] {
  return [...new Set(handlers.flatMap(routesOf).map(({ entity }) => entity))];
}

/** Throws if one of these entities looks for a tag that none of its events has. */
export function checkEntityTags(entities: readonly Addressee[]): void {
  for (const entity of entities) {
    const model = entity as Addressee & SourcedModel;
    if ('criteriaFor' in entity) checkTagsOf(model, model.criteriaFor('id'));
  }
}

/** The model of each entity that these handlers belong to. */
export function inspectEntities(handlers: readonly CommandHandler[]): EntityModel[] {
  const routes = handlers.flatMap(routesOf);
  const commandsOf = (entity: Addressee, except: Route['on']) => [
    ...new Set(
      routes.filter((one) => one.entity === entity && one.on !== except).map((one) => one.command),
    ),
  ];
  return entitiesOf(handlers).map((entity) => ({
    name: entity.name,
    creatingCommands: commandsOf(entity, 'present'),
    instanceCommands: commandsOf(entity, 'absent'),
    events: [...((entity as Partial<SourcedModel>).interest?.types.values() ?? [])],
  }));
}
