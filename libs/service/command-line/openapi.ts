import { Database } from '#database/internal';
import type { Environment, ExtraSettings } from '#settings/internal';
import { withoutSpans } from '#telemetry/internal';
import type { ServiceDefinition } from '../definition.ts';
import { publicApiOf } from '../servers.ts';
import { partsOf, toolOf } from '../tool.ts';
import { wire } from '../wiring.ts';
import { print } from './output.ts';

/** Prints the document that `/docs/json` would serve. */
export async function runOpenApi<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
): Promise<void> {
  // The routes are added as they would be to serve, but nothing ever connects.
  const url = 'postgres://unused.invalid';
  const tool = toolOf(definition, { ...env, DATABASE_URL: url });
  const { catalogue, converter } = await partsOf(definition, tool);
  const database = new Database({ url }, tool.telemetry);
  const runtime = wire(definition, catalogue, { ...tool, database, converter });
  const api = await publicApiOf({
    ...tool,
    name: definition.name,
    runtime,
    catalogue,
    tracing: withoutSpans(),
  });
  await api.ready();
  await print(`${JSON.stringify(api.swagger(), null, 2)}\n`);
}
