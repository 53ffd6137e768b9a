import { Converter } from '#conversion';
import { entitiesOf, inspectEntities, joinHandlers } from '#entities/internal';
import type { EntityModel } from '#entities/internal';
import { FrameworkError, type EventType } from '#messaging';
import { processorOf, type ProcessorDefinition } from '#processors/internal';
import type { ExtraSettings, Settings } from '#settings';
import type { Logger } from '#telemetry';
import type { Feature, ServiceDefinition } from './definition.ts';

/** Everything that a service's features declare, in one list of each kind. */
export interface Catalogue extends Required<Omit<Feature, 'processors'>> {
  readonly processors: readonly ProcessorDefinition[];
  readonly entities: readonly EntityModel[];
  /** The definitions of those entities. */
  readonly addressees: ReturnType<typeof entitiesOf>;
}

/** The catalogue of a service with these settings. */
export function catalogueFor<Extra extends ExtraSettings>(
  { features }: ServiceDefinition<Extra>,
  settings: Settings<Extra>,
): Catalogue {
  return catalogueOf(typeof features === 'function' ? features(settings) : features);
}

/** A converter with the service's own steps and formats. */
export async function converterFor(
  { converters = [] }: Pick<ServiceDefinition, 'converters'>,
  log: Logger,
): Promise<Converter> {
  const converter = new Converter();
  for (const plugin of converters) {
    const loaded = await converter.load(plugin);
    if (!loaded) log.info('A converter is left out: its module is missing.');
  }
  return converter;
}

/** Gathers features, and fails on what could only go wrong later. */
function catalogueOf(features: readonly Feature[]): Catalogue {
  const all = <Kind extends keyof Feature>(kind: Kind) =>
    features.flatMap((feature) => [...(feature[kind] ?? [])]) as NonNullable<
      Feature[Kind]
    >[number][];
  const commands = joinHandlers(all('commands'));
  const processors = all('processors').map(processorOf);
  const components = processors.flatMap((processor) => processor.components);
  const entities = inspectEntities(commands);
  const catalogue = {
    commands,
    processors,
    entities,
    addressees: entitiesOf(commands),
    queries: [...all('queries'), ...components.flatMap(({ queries = [] }) => queries)],
    sagas: all('sagas'),
    routes: all('routes'),
    upcasters: all('upcasters'),
    events: distinct([
      ...all('events'),
      ...entities.flatMap(({ events }) => events),
      ...components.flatMap(({ interest }) => [...interest.types.values()]),
      ...all('sagas').flatMap(({ rules }) => [...rules.eventTypes.values()]),
    ]),
  };
  checkRoutes(catalogue);
  checkReads(catalogue);
  return catalogue;
}

function distinct(events: readonly EventType[]): EventType[] {
  const unique = [...new Set(events)];
  const twin = unique.find((one) =>
    unique.some((other) => other !== one && other.name === one.name),
  );
  if (twin) throw new FrameworkError('invalid-definition', `Two events are named ${twin.name}.`);
  return unique;
}

function checkRoutes({ routes, commands, queries }: Catalogue): void {
  for (const { kind, type, method, path } of routes) {
    const handled =
      kind === 'command'
        ? commands.some(({ command }) => command.name === type.name)
        : queries.some(({ query }) => query.name === type.name);
    if (!handled) {
      throw new FrameworkError(
        'no-handler',
        `${method} ${path} sends ${type.name}, which has no handler.`,
      );
    }
  }
}

// A wrong name here would make Min-Event-Position wait for nothing, unnoticed.
function checkReads({ queries, processors, sagas }: Catalogue): void {
  const named = [...processors, ...processors.flatMap(({ components }) => components), ...sagas];
  for (const { query, reads } of queries) {
    const unknown = reads.find((name) => !named.some((one) => one.name === name));
    if (unknown) {
      throw new FrameworkError(
        'invalid-definition',
        `${query.name} reads ${unknown}, which is in no feature.`,
      );
    }
  }
}
