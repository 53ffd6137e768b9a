import {
  startService,
  type Feature,
  type Service,
  type ServiceDefinition,
  type StartOptions,
} from '#service';
import type { ExtraSettings } from '#settings';
import { onTestFinished } from 'vitest';
import { clientOf, type Client } from './http.ts';
import { createDatabase, type TestDatabase } from './postgres.ts';
import { ADMIN_TOKEN } from './process.ts';
import { migratedTemplate } from './templates.ts';

/** A service in this process, with a client for each port. */
export interface TestService extends Service {
  readonly databaseUrl: string;
  readonly api: Client;
  /** Sends the token. Its paths start with `/admin`. */
  readonly admin: Client;
}

/**
 * Starts a service in this process, on free ports, and stops it when the test ends. It gets a
 * fresh database unless `env` names one, as for a second node or a restart.
 */
export async function startTestService<Extra extends ExtraSettings>(
  given: Feature | ServiceDefinition<Extra>,
  { env = {}, ...options }: Partial<StartOptions> = {},
): Promise<TestService> {
  const definition: ServiceDefinition<Extra> =
    'name' in given ? given : { name: 'test', features: [given] };
  const databaseUrl = env.DATABASE_URL ?? (await migratedDatabase(definition.name));
  const settings = { PORT: '0', ADMIN_PORT: '0', LOG_LEVEL: 'silent', ADMIN_TOKEN };
  const service = await startService(definition, {
    ...options,
    env: { ...settings, DATABASE_URL: databaseUrl, ...env },
  });
  onTestFinished(() => service.stop());
  const admin = clientOf(service.adminUrl, { authorization: `Bearer ${service.adminToken}` });
  return { ...service, databaseUrl, api: clientOf(service.url), admin };
}

/** The URL of an empty database, which is dropped when the test ends. */
export async function freshDatabase(): Promise<string> {
  return untilTestEnds(await createDatabase());
}

/** Like `freshDatabase`, but with the core migrations of the service of this name applied. */
export async function migratedDatabase(service = 'test'): Promise<string> {
  const schema = service.toLowerCase().replace(/\W/g, '_');
  return untilTestEnds(await createDatabase(await migratedTemplate(schema)));
}

function untilTestEnds(database: TestDatabase): string {
  onTestFinished(() => database.drop());
  return database.url;
}
