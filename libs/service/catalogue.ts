import { Converter } from '#conversion';
import { entitiesOf, inspectEntities, joinHandlers, StoredEntity } from '#entities/internal';
import type { EntityModel } from '#entities/internal';
import type { HttpPlugin } from '#http';
import {
  FrameworkError,
  hasPersonalData,
  SubjectErased,
  type EventType,
} from '#messaging/internal';
import { masterKeysOf, type MasterKey } from '#personal-data/internal';
import { processorOf, type ProcessorDefinition } from '#processors/internal';
import type { ExtraSettings, Settings } from '#settings';
import type { Logger } from '#telemetry';
import {
  checkDefinition,
  checkFeature,
  type Feature,
  type ServiceDefinition,
} from './definition.ts';

/** Everything that a service's features declare, in one list of each kind. */
export interface Catalogue extends Required<Omit<Feature, 'processors' | 'http'>> {
  readonly plugins: readonly HttpPlugin[];
  readonly processors: readonly ProcessorDefinition[];
  readonly entities: readonly EntityModel[];
  /** Events that only processors name. They may be retired, or come from another source. */
  readonly readOnlyEvents: readonly EventType[];
  /** The definitions of those entities. */
  readonly addressees: ReturnType<typeof entitiesOf>;
  /** Some stored field is marked as personal. Otherwise nothing is done for personal data. */
  readonly marksData: boolean;
  readonly masterKeys: readonly MasterKey[];
}

/** The catalogue of a service with these settings. `checkCatalogue` says whether it is sound. */
export function catalogueFor<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  settings: Settings<Extra>,
): Catalogue {
  checkDefinition(definition);
  const { features } = definition;
  const masterKeys = masterKeysOf(
    definition.masterKeys?.(settings) ?? [],
    settings.MYELIN_MASTER_KEYS,
  );
  return {
    ...catalogueOf(typeof features === 'function' ? features(settings) : features),
    masterKeys,
  };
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

function catalogueOf(features: readonly Feature[]): Omit<Catalogue, 'masterKeys'> {
  features.forEach(checkFeature);
  const all = <Kind extends Exclude<keyof Feature, 'http'>>(kind: Kind) =>
    features.flatMap((feature) => [...(feature[kind] ?? [])]) as NonNullable<
      Feature[Kind]
    >[number][];
  const commands = joinHandlers(all('commands'));
  const processors = all('processors').map(processorOf);
  const components = processors.flatMap((processor) => processor.components);
  const entities = inspectEntities(commands);
  const writers = [...entities, ...all('inboxes')];
  const written = [...all('events'), ...writers.flatMap(({ events }) => events)];
  const read = [
    ...components.flatMap(({ interest }) => [...interest.types.values()]),
    ...all('publicEvents').flatMap(({ mappings }) => [...mappings.types.values()]),
  ];
  const ofSagas = all('sagas').flatMap(({ rules }) => [...rules.eventTypes.values()]);
  const addressees = entitiesOf(commands);
  const events = [...written, ...read, ...ofSagas];
  const stored = [
    ...events.map(({ schema }) => schema),
    ...commands.flatMap(({ command }) => [command.schema, command.result]),
    ...all('sagas').flatMap(({ options, rules }) => [
      options.state,
      ...rules.typesOf('deadlines').map(({ schema }) => schema),
    ]),
    ...addressees.flatMap((entity) => (entity instanceof StoredEntity ? entity.state : [])),
  ];
  // Listing the event is the way to ask for it, where the marks are in nothing that a feature lists.
  const marksData = stored.some(hasPersonalData) || events.includes(SubjectErased);
  return {
    marksData,
    commands,
    processors,
    entities,
    addressees,
    queries: [...all('queries'), ...components.flatMap(({ queries = [] }) => queries)],
    sagas: all('sagas'),
    routes: all('routes'),
    upcasters: all('upcasters'),
    recurring: all('recurring'),
    publicEvents: all('publicEvents'),
    inboxes: all('inboxes'),
    clients: [...new Set(all('clients'))],
    plugins: features.flatMap(({ http }) => http ?? []),
    events: distinct(marksData ? [...events, SubjectErased] : events),
    readOnlyEvents: read.filter((type) => !written.includes(type) && !ofSagas.includes(type)),
  };
}

function distinct(events: readonly EventType[]): EventType[] {
  const unique = [...new Set(events)];
  const twin = unique.find((one) =>
    unique.some((other) => other !== one && other.name === one.name),
  );
  if (twin) throw new FrameworkError('invalid-definition', `Two events are named ${twin.name}.`);
  return unique;
}
