import type { ServiceDefinition } from '../definition.ts';
import type { Service } from '../start.ts';

/** What a person sees when the service has started. A token that was given is never printed. */
export function bannerOf(
  { name, example }: Pick<ServiceDefinition, 'name' | 'example'>,
  service: Service,
): string {
  const { url, adminUrl, adminToken, settings } = service;
  const lines = [
    `${name} is ready.`,
    '',
    `  API          ${url}`,
    `  API docs     ${url}/docs`,
    `  Console      ${adminUrl}`,
    `  Signed in    ${service.consoleLink()}`,
    `  Metrics      ${adminUrl}/metrics`,
    `  Admin token  ${settings.ADMIN_TOKEN ? 'as set in ADMIN_TOKEN' : adminToken}`,
    ...(example ? ['', 'Try:', `  ${example(url)}`] : []),
  ];
  return `\n${lines.join('\n')}\n`;
}

export function helpOf(name: string): string {
  return `Runs the ${name} service.

  (no arguments)             Migrate, then serve until stopped
  migrate                    Migrate and exit
  verify [--json]            Check this build against the database, and change nothing
  lock FILE [--force]        Record the events in a lock file
  export FILE                Write the log as NDJSON; - is standard output
  import FILE [--unchecked]  Append the events that the log lacks; - is standard input
  openapi                    Print the OpenAPI document, with no database
  asyncapi                   Print the AsyncAPI document of the public events, likewise
  -h, --help                 Show this
  -v, --version              Show the version

Settings come from the environment, then from .env. With no DATABASE_URL, an embedded
Postgres keeps its data in DATA_DIR (.data). docs/reference/settings.md lists them all.`;
}
