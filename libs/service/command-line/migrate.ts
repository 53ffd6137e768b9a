import { parseSettings, type Environment, type ExtraSettings } from '#settings/internal';
import { withoutSpans } from '#telemetry/internal';
import { catalogueFor, type Catalogue } from '../catalogue.ts';
import type { ServiceDefinition } from '../definition.ts';
import { connectPostgres, migrateService } from '../postgres.ts';
import { loggerFor, telemetryFor } from '../telemetry.ts';

export async function runMigrate<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
): Promise<void> {
  const { name } = definition;
  const settings = parseSettings(env, definition.settings, { serving: false });
  const telemetry = telemetryFor(name, settings, withoutSpans(), await loggerFor(name, settings));
  let catalogue: Pick<Catalogue, 'processors'> = { processors: [] };
  try {
    catalogue = catalogueFor(definition, settings);
  } catch (err) {
    // Features may need what only a serving node is given, and the migrations do not.
    telemetry.log.warn({ err }, 'No derived table is made, because the features cannot be listed.');
  }
  const postgres = await connectPostgres(name, settings, telemetry);
  const { applied } = await migrateService(definition, catalogue, postgres.database, true).finally(
    () => postgres.close(),
  );
  console.log(
    applied.length > 0 ? `Applied ${applied.join(', ')}.` : 'The database is up to date.',
  );
}
