import type { CommandHandler } from '#commands';
import type { ConversionPlugin, ConversionStep, Upcaster } from '#conversion';
import type { MigrationSet } from '#database';
import type { HttpPlugin, Route } from '#http';
import type { Inbox, PublicEvent } from '#integration';
import { checkName, checkOptions, FrameworkError, nearMiss } from '#messaging/internal';
import type { ClientProvider, EventType, Query } from '#messaging';
import type { MasterKey } from '#personal-data';
import type { ProcessorLike } from '#processors';
import type { QueryHandler } from '#queries';
import type { Recurring } from '#recurring';
import type { SagaDefinition } from '#sagas';
import type { DispatchOptions } from '#scheduling';
import type { ExtraSettings, Settings } from '#settings';
import type { Runtime } from './runtime.ts';

/** One slice of a service: its handlers, read models, sagas and routes. */
export interface Feature {
  readonly commands?: readonly CommandHandler[];
  readonly queries?: readonly QueryHandler[];
  readonly processors?: readonly ProcessorLike[];
  readonly sagas?: readonly SagaDefinition[];
  readonly routes?: readonly Route[];
  readonly upcasters?: readonly Upcaster[];
  /** Events that no entity, processor or saga here names, such as those only scheduled. */
  readonly events?: readonly EventType[];
  readonly recurring?: readonly Recurring[];
  /** What other services may see, in the feed and in Kafka. */
  readonly publicEvents?: readonly PublicEvent[];
  /** What this service takes from others. */
  readonly inboxes?: readonly Inbox[];
  /** What handlers get from `context.client`. Each is opened at start, and closed at shutdown. */
  readonly clients?: readonly ClientProvider[];
  /** Adds Fastify plugins, hooks and plain routes to the public port. */
  readonly http?: HttpPlugin;
}

/** A whole service, as a value. Nothing starts until it is given to `runService` or `startService`. */
export interface ServiceDefinition<Extra extends ExtraSettings = ExtraSettings> {
  /** Names it in logs, traces and metrics. Its schema is this too, with `_` for `-`. */
  readonly name: string;
  readonly features: readonly Feature[] | ((settings: Settings<Extra>) => readonly Feature[]);
  readonly migrations?: readonly MigrationSet[];
  /** Settings of its own, read and checked with the standard ones. */
  readonly settings?: Extra;
  /** Further conversion steps and formats. */
  readonly converters?: readonly (ConversionPlugin | readonly ConversionStep[])[];
  /** Of the queries that wait for their turn, the one with the highest runs next. */
  readonly queryPriority?: (query: Query) => number;
  /** How often, and how soon, a scheduled message that fails is tried again. */
  readonly scheduling?: Partial<Omit<DispatchOptions, 'claimTimeoutMs'>>;
  /** Master keys in a key service, for personal data. They come before those in `MYELIN_MASTER_KEYS`. */
  readonly masterKeys?: (settings: Settings<Extra>) => readonly MasterKey[];
  /** Runs before the first request: the place to add interceptors and monitors. */
  readonly setUp?: (runtime: Runtime) => unknown;
  /** A line to try, printed at start. */
  readonly example?: (url: string) => string;
}

/** Declares a service. */
export function defineService<Extra extends ExtraSettings = Record<never, never>>(
  definition: ServiceDefinition<Extra>,
): ServiceDefinition<Extra> {
  checkName(definition.name);
  checkDefinition(definition);
  return definition;
}

export function checkDefinition<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
): void {
  checkOptions(`The service ${definition.name}`, definition, [
    'name',
    'features',
    'migrations',
    'settings',
    'converters',
    'queryPriority',
    'scheduling',
    'masterKeys',
    'setUp',
    'example',
  ]);
}

const FEATURE_KEYS = [
  'commands',
  'queries',
  'processors',
  'sagas',
  'routes',
  'upcasters',
  'events',
  'recurring',
  'publicEvents',
  'inboxes',
  'clients',
  'http',
] as const;

/** Fields that only a handler, a processor, a saga, a route, an upcaster or the like has. */
const MARKS = [
  'handle',
  'reads',
  'component',
  'components',
  'rules',
  'path',
  'upcast',
  'cron',
  'mappings',
  'open',
];

/**
 * Refuses a misspelt key, and a list of definitions that would go unused. Anything else may ride
 * along, since a feature's object often carries things for its tests.
 */
export function checkFeature(feature: Feature): void {
  for (const key of FEATURE_KEYS) {
    const value: unknown = feature[key];
    if (!value || (key === 'http' ? typeof value === 'function' : Symbol.iterator in Object(value)))
      continue;
    const message = `A feature's \`${key}\` must be a ${key === 'http' ? 'function' : 'list'}.`;
    throw new FrameworkError('invalid-definition', message);
  }
  const listed = new Set(FEATURE_KEYS.flatMap((key): unknown => feature[key]));
  const unused = FEATURE_KEYS.filter((key) => !(key in feature));
  const isDefinition = (item: unknown) =>
    typeof item === 'object' && item !== null && MARKS.some((mark) => mark in item);
  const isLost = (value: unknown) =>
    Array.isArray(value) && value.some(isDefinition) && !value.some((item) => listed.has(item));
  const mightBeMeant = (value: unknown) =>
    Array.isArray(value) ||
    isDefinition(value) ||
    (typeof value === 'function' && !('kind' in value));
  const extras = Object.entries(feature).filter(
    ([key, value]) => !(nearMiss(key, unused) && mightBeMeant(value)) && !isLost(value),
  );
  checkOptions(
    'A feature',
    feature,
    FEATURE_KEYS,
    extras.map(([key]) => key),
  );
}
