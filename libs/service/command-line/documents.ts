import { Database } from '#database/internal';
import type { Environment, ExtraSettings } from '#settings/internal';
import { withoutSpans } from '#telemetry/internal';
import type { ServiceDefinition } from '../definition.ts';
import { publicApiOf } from '../servers.ts';
import { partsOf, toolOf } from '../tool.ts';
import { wire } from '../wiring.ts';
import { print } from './output.ts';

/** Prints the document that `/docs/json` or `/docs/asyncapi.json` would serve. */
export async function printDocument<Extra extends ExtraSettings>(
  kind: 'openapi' | 'asyncapi',
  definition: ServiceDefinition<Extra>,
  given: Environment,
): Promise<void> {
  // The service is wired as it would be to serve, but nothing ever connects.
  const url = 'postgres://unused.invalid';
  const env = { ...given, DATABASE_URL: url };
  const tool = toolOf(definition, env);
  const { catalogue, converter } = await partsOf(definition, tool);
  const database = new Database({ url }, tool.telemetry);
  const runtime = wire(definition, catalogue, { ...tool, env, database, converter });
  const { name } = definition;
  const openApi = async () => {
    const api = await publicApiOf({ ...tool, name, runtime, catalogue, tracing: withoutSpans() });
    await api.ready();
    return api.swagger();
  };
  const document = kind === 'openapi' ? await openApi() : runtime.integration.asyncApi();
  await print(`${JSON.stringify(document, null, 2)}\n`);
}
