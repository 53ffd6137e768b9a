import type { MessageType } from '#messaging';
import { describeSettings, type Settings } from '#settings/internal';
import type { Tracing } from '#telemetry';
import type { Catalogue } from './catalogue.ts';
import { version } from './project.ts';
import type { Runtime } from './runtime.ts';

const namesOf = (types: readonly MessageType[]) => types.map(({ name }) => name);

/** Every component of a running service and its settings, without secrets. */
export async function describeService(
  name: string,
  runtime: Runtime,
  { entities, addressees, events, routes, recurring, clients }: Catalogue,
  settings: Settings,
  tracing: Tracing,
): Promise<object> {
  const { database, store, commands, queries, processors, scheduler } = runtime;
  return {
    name,
    version,
    tracing: tracing.isOnlyInMemory ? 'in-memory' : tracing.mode,
    keepsTraces: tracing.recent !== undefined,
    settings: describeSettings(settings),
    database: { ...database.describe(), storageId: await processors.tokens.storageId() },
    store: { ...store.describe(), events: events.map(({ name, version }) => ({ name, version })) },
    commands: commands.describe(),
    queries: queries.describe(),
    entities: entities.map((entity, at) => ({
      name: entity.name,
      tag: addressees[at]?.tag ?? null,
      creatingCommands: namesOf(entity.creatingCommands),
      instanceCommands: namesOf(entity.instanceCommands),
      events: namesOf(entity.events),
    })),
    processors: processors.describe(),
    scheduler: scheduler.describe(),
    recurring: recurring.map(({ name, cron, timeZone, missed }) => ({
      name,
      cron,
      timeZone,
      missed,
    })),
    clients: clients.map(({ client }) => client.name),
    routes: routes.map(({ method, path, type }) => ({ method, path, message: type.name })),
  };
}
