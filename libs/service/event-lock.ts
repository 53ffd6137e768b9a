import { checkLock, updateLock, type DeclaredEvents } from '#event-lock/internal';
import { parseSettings, type Environment, type ExtraSettings } from '#settings/internal';
import { catalogueFor } from './catalogue.ts';
import type { ServiceDefinition } from './definition.ts';

/**
 * Throws, and says what to write, if stored events of a version in the lock file would not survive
 * today's definitions. It needs no database. `env` is for a service whose features need settings.
 * Gives the events that the file does not record yet, and so does not protect.
 */
export function checkEventLock<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  file: string | URL,
  { env = {} }: { readonly env?: Environment } = {},
): Promise<string[]> {
  return checkLock(file, eventsOf(definition, env));
}

/** Writes the lock file anew. */
export function updateEventLock<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  file: string,
  { env, force }: { readonly env: Environment; readonly force: boolean },
): Promise<void> {
  return updateLock(file, eventsOf(definition, env), { force });
}

function eventsOf<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
): DeclaredEvents {
  const catalogue = catalogueFor(
    definition,
    parseSettings(env, definition.settings, { serving: false }),
  );
  const { events, publicEvents, upcasters, commands, sagas } = catalogue;
  // Scheduled commands and deadlines have upcasters too.
  const deadlines = sagas.flatMap(({ rules }) => rules.typesOf('deadlines'));
  const others = new Set(
    [...commands.map(({ command }) => command), ...deadlines].map(({ name }) => name),
  );
  return {
    events,
    publicEvents,
    upcasters: upcasters.filter(({ to }) => !to.some(({ name }) => others.has(name))),
  };
}
