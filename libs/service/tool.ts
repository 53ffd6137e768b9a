import type { Converter } from '#conversion';
import {
  parseSettings,
  type Environment,
  type ExtraSettings,
  type Settings,
} from '#settings/internal';
import { createLogger, withoutSpans, type Telemetry } from '#telemetry/internal';
import { catalogueFor, converterFor, type Catalogue } from './catalogue.ts';
import type { ServiceDefinition } from './definition.ts';
import { checkCatalogue } from './start-checks.ts';
import { telemetryFor } from './telemetry.ts';

/** One statement may have to find a rare row in a large table. */
const STATEMENT_TIMEOUT_MS = 120_000;

/** What a command that does not serve works with. It logs nothing, since the output is its own. */
export interface Tool<Extra extends ExtraSettings> {
  readonly settings: Settings<Extra>;
  readonly telemetry: Telemetry;
}

export function toolOf<Extra extends ExtraSettings>(
  { name, settings: extra }: ServiceDefinition<Extra>,
  env: Environment,
): Tool<Extra> {
  const given = parseSettings(env, extra, { serving: false });
  const settings = { ...given, PROCESSORS: 'all' as const, STATEMENT_TIMEOUT_MS };
  return {
    settings,
    telemetry: telemetryFor(name, settings, withoutSpans(), createLogger(name, 'silent')),
  };
}

/** A service's catalogue and its converter, checked as they are at start. */
export async function partsOf<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  { settings, telemetry }: Tool<Extra>,
): Promise<{ catalogue: Catalogue; converter: Converter }> {
  const catalogue = catalogueFor(definition, settings);
  const converter = await converterFor(definition, telemetry.log);
  checkCatalogue(catalogue, converter, telemetry.log);
  return { catalogue, converter };
}
