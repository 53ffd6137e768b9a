import type { CommandGateway } from '#commands';
import type { entitiesOf, Rows, StoreHistory, PastStates } from '#entities/internal';
import type { EventStore, Units } from '#event-store';
import { isPlainText, limits } from '#messaging/internal';
import type { PersonalData } from '#personal-data/internal';
import type { Processors } from '#processors';
import type { Orphans, Releases } from '#releases/internal';
import type { Sagas } from '#sagas';
import type { Scheduler } from '#scheduling';
import type { RecentTraces, Telemetry } from '#telemetry/internal';
import type { FastifyBaseLogger, FastifyInstance, RawServerDefault } from 'fastify';
import type { RawReplyDefaultExpression, RawRequestDefaultExpression } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';

/** What the admin API shows and operates. */
export interface AdminParts {
  readonly store: EventStore;
  readonly processors: Processors;
  readonly commands: CommandGateway;
  readonly personalData: PersonalData | undefined;
  readonly sagas: Sagas;
  readonly scheduler: Scheduler;
  readonly releases: Releases;
  readonly orphans: Orphans;
  readonly units: Units;
  readonly entities: ReturnType<typeof entitiesOf>;
  readonly history: StoreHistory;
  readonly pastStates: PastStates;
  readonly rows: Rows;
  readonly telemetry: Telemetry;
  readonly recentTraces: RecentTraces | undefined;
  readonly map: () => Promise<object>;
  /** Every component and its settings, without secrets. */
  readonly describe: () => object | Promise<object>;
}

/** Fastify, with the types of requests taken from zod schemas. */
export type Api = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** A whole number in a URL. */
export const Whole = z
  .string()
  .regex(/^\d{1,15}$/, 'Expected a whole number')
  .transform(Number);

/** Text that Postgres can compare. */
export const Text = z.string().min(1).refine(isPlainText, 'Holds a control character');

/** The query string of a list. */
export const page = {
  after: Whole.optional().describe('Exclusive.'),
  limit: Whole.pipe(z.int().min(1).max(limits.pageSize)).default(100),
};
