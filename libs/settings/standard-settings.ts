import { z } from 'zod';
import {
  flag,
  host,
  httpUrl,
  masterKeys,
  matching,
  names,
  oneOf,
  origins,
  postgresUrl,
  processors,
  proxies,
  wholeNumber,
} from './values.ts';

/** Every service's settings. A test holds docs/reference/settings.md and .env.example to this list. */
export const standardSettings = {
  NODE_ENV: z
    .string()
    .default('development')
    .describe('`production` turns on the checks for production'),
  LOG_LEVEL: oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent')
    .default('info')
    .describe('`trace`, `debug`, `info`, `warn`, `error`, `fatal` or `silent`'),
  LOG_FORMAT: oneOf('json', 'pretty')
    .optional()
    .describe('`json` or `pretty`; unset lets the service choose'),

  DATABASE_URL: postgresUrl
    .optional()
    .describe('Postgres 15 or later; unset starts an embedded one'),
  DATABASE_DIRECT_URL: postgresUrl
    .optional()
    .describe('The same database without its pooler, for `LISTEN`'),
  DATABASE_LISTEN: flag
    .optional()
    .describe('Whether to use `LISTEN`; unset does, except through a pooler'),
  DATABASE_SCHEMA: matching(
    /^(?!pg_)[a-z_][a-z0-9_]{0,62}$/,
    'up to 63 of a-z, 0-9 and _, not starting with a digit or pg_',
  )
    .optional()
    .describe("The schema for this service's tables"),
  DATA_DIR: z.string().default('.data').describe('Where the embedded Postgres keeps its files'),
  DATABASE_POOL_SIZE: wholeNumber(2)
    .default(10)
    .describe("Connections in this node's pool; at least 2"),
  MIGRATE_ON_START: flag
    .default(true)
    .describe('Whether to migrate at start; if not, run `migrate` first'),

  HOST: host.default('127.0.0.1').describe('The address of the public API'),
  PORT: wholeNumber(0, 65_535)
    .default(3000)
    .describe('The port of the public API; 0 picks a free one'),
  ADMIN_HOST: host
    .default('127.0.0.1')
    .describe('The address of health, metrics, the admin API and the console'),
  ADMIN_PORT: wholeNumber(0, 65_535).default(3001).describe('The admin port; 0 picks a free one'),

  ADMIN_TOKEN: matching(/^[!-~]+$/, 'ASCII without spaces, to fit in a header')
    .optional()
    .meta({ secret: true })
    .describe('The bearer token for `/admin`; unset makes one at start and prints it'),
  AUTH: oneOf('none', 'jwt')
    .optional()
    .describe('`jwt`, or `none` for an open API; unset follows the JWT settings'),
  JWT_JWKS_URL: httpUrl
    .optional()
    .describe('Where the keys that sign tokens are published; unset asks the issuer'),
  JWT_ISSUER: z.string().optional().describe('The `iss` that a token must have'),
  JWT_AUDIENCE: z
    .string()
    .optional()
    .describe('Whom a token must be for; commas separate alternatives'),
  JWT_SCOPE_CLAIMS: names
    .optional()
    .describe("The claims that hold a token's scopes; unset reads the usual ones"),
  MYELIN_MASTER_KEYS: masterKeys
    .optional()
    .meta({ secret: true })
    .describe('What protects the keys of personal data; the first is used'),
  CORS_ORIGINS: origins.default([]).describe('Origins whose pages may call the public API, or `*`'),
  TRUST_PROXY: proxies
    .default(false)
    .describe('Whose `X-Forwarded-*` headers count: `true`, `false`, or addresses and ranges'),

  PROCESSORS: processors
    .default('all')
    .describe('Which processors run on this node: `all`, `none` or a list of names'),
  CLAIM_TIMEOUT_MS: wholeNumber(1)
    .default(10_000)
    .describe("When a silent node's claims may be taken"),
  ENTITY_CACHE_SIZE: wholeNumber(0)
    .default(10_000)
    .describe('Entities kept in memory; 0 turns the cache off'),
  IDEMPOTENCY_TTL_MS: wholeNumber(1, Number.MAX_SAFE_INTEGER)
    .default(86_400_000)
    .describe('How long the outcome under an idempotency key is kept'),

  RATE_LIMIT_PER_MINUTE: wholeNumber(1)
    .optional()
    .describe('Requests a minute from one client; unset is no limit'),
  BODY_LIMIT_BYTES: wholeNumber(1).default(1_048_576).describe('The largest request body'),
  MAX_COMMANDS_IN_FLIGHT: wholeNumber(1)
    .default(2000)
    .describe('Commands of one kind that a node holds at once'),
  MAX_QUERIES_RUNNING: wholeNumber(1).default(64).describe('Queries that a node runs at once'),
  MAX_SUBSCRIBERS: wholeNumber(1)
    .default(10_000)
    .describe('Subscriptions to one query that a node keeps open'),
  MAX_CONNECTIONS: wholeNumber(1)
    .default(10_000)
    .describe('Open connections to a port, besides subscriptions'),

  REQUEST_TIMEOUT_MS: wholeNumber(1)
    .default(30_000)
    .describe('How long a request may take to arrive'),
  HANDLER_TIMEOUT_MS: wholeNumber(1).default(10_000).describe('How long a handler may run'),
  STATEMENT_TIMEOUT_MS: wholeNumber(1).default(5000).describe('How long an SQL statement may run'),
  CONNECT_TIMEOUT_MS: wholeNumber(1)
    .default(3000)
    .describe('How long connecting to Postgres may take'),
  POOL_TIMEOUT_MS: wholeNumber(1)
    .default(5000)
    .describe('How long to wait for a connection from the pool'),
  SHUTDOWN_TIMEOUT_MS: wholeNumber(1)
    .default(15_000)
    .describe('How long work in flight gets to finish at shutdown'),

  JAEGER_URL: httpUrl
    .default('http://localhost:16686')
    .describe("Where the console's trace links lead"),
  TRACE_BUFFER_BYTES: wholeNumber(0)
    .optional()
    .describe(
      "Memory for the console's traces; unset is 32 MiB, but none in production or with a collector",
    ),
  TRACE_PAYLOADS: flag.default(false).describe('Whether spans carry message payloads'),
  TRACE_METADATA: names.default([]).describe('Metadata keys that spans carry'),
};
