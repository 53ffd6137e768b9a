import { createWriteStream } from 'node:fs';
import { open, realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { EventStore } from '#event-store/internal';
import { causeOf, FrameworkError } from '#messaging/internal';
import { KeyVault } from '#personal-data/internal';
import { Releases } from '#releases/internal';
import type { Environment, ExtraSettings } from '#settings';
import type { ServiceDefinition } from '../definition.ts';
import { connectPostgres, migrateService, missingMigrations } from '../postgres.ts';
import { partsOf, toolOf } from '../tool.ts';
import { printable, PROGRESS_MS } from './output.ts';

const count = (amount: number) => amount.toLocaleString('en');
const events = (amount: number) => `${count(amount)} ${amount === 1 ? 'event' : 'events'}`;

/** Writes the log to a file, or to standard output. The service may be serving. */
export async function runExport<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
  file: string,
): Promise<void> {
  const { exportLog } = await import('#log-file/internal');
  const { settings, telemetry } = toolOf(definition, env);
  const postgres = await connectPostgres(definition.name, settings, telemetry, { readOnly: true });
  const show = progress();
  let exported = 0;
  try {
    await missingMigrations(definition, postgres.database);
    const text = exportLog(new EventStore(postgres.database, telemetry), (soFar) => {
      exported = soFar;
      show(`${events(soFar)} so far`);
    });
    await (file === '-' ? pipeline(text, process.stdout, { end: false }) : writeWhole(file, text));
  } catch (error) {
    throw failure(error, 'The export is not complete.');
  } finally {
    await postgres.close();
  }
  console.error(`Exported ${events(exported)}.`);
}

/** Appends the events in a file, or on standard input, that the log lacks. The service may be serving. */
export async function runImport<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
  file: string,
  { unchecked }: { unchecked: boolean },
): Promise<void> {
  const { importLog } = await import('#log-file/internal');
  const { settings, telemetry } = toolOf(definition, env);
  const { catalogue, converter } = await partsOf(definition, { settings, telemetry });
  let outcome = 'Nothing was stored.';
  const fail = (error: unknown) => Promise.reject(failure(error, outcome));
  const input = file === '-' ? process.stdin : (await open(file).catch(fail)).createReadStream();
  const postgres = await connectPostgres(definition.name, settings, telemetry, { joins: true });
  const [showChecked, showStored] = [progress(), progress({ atOnce: true })];
  function onProgress(done: number, total?: number): void {
    if (total === undefined) return showChecked(`Checked ${events(done)} so far`);
    outcome = 'Run the import again to go on from where it stopped.';
    showStored(`The log has ${count(done)} of the file's ${events(total)}`);
  }
  try {
    const { database } = postgres;
    await migrateService(definition, catalogue, database, settings.MIGRATE_ON_START);
    // Such a node would take imported events for new ones, and its sagas would act on them again.
    await new Releases(database, settings.CLAIM_TIMEOUT_MS).checkAllRecord(
      'Nothing can be imported',
    );
    const vault = new KeyVault(database, converter, catalogue.masterKeys);
    await vault.keys.unlock().catch(fail);
    const store = new EventStore(database, telemetry, { ...catalogue, converter, vault });
    const options = { events: catalogue.events, unchecked, onProgress };
    const { stored, skipped } = await importLog(input, { database, store }, options).catch(fail);
    console.log(
      `Imported ${events(stored)}${skipped > 0 ? `, and skipped ${count(skipped)} that the log had` : ''}.`,
    );
  } finally {
    await postgres.close();
  }
}

/** Gives the file its name only once it is complete. A pipe or a device is written as it is. */
async function writeWhole(file: string, text: AsyncIterable<string>): Promise<void> {
  const existing = await stat(file).catch(() => undefined);
  if (existing && !existing.isFile()) return pipeline(text, createWriteStream(file));
  const target = existing ? await realpath(file) : file;
  const partial = `${target}.${Date.now()}.partial`;
  try {
    await pipeline(text, createWriteStream(partial, { flags: 'wx', mode: 0o600, flush: true }));
    await rename(partial, target);
  } finally {
    await rm(partial, { force: true });
  }
}

function progress({ atOnce = false } = {}): (line: string) => void {
  let shownAt = atOnce ? -Infinity : performance.now();
  return (line) => {
    if (performance.now() - shownAt < PROGRESS_MS) return;
    shownAt = performance.now();
    console.error(line);
  };
}

function failure(error: unknown, outcome: string): FrameworkError {
  const message = error instanceof FrameworkError && !error.cause ? error.message : causeOf(error);
  return new FrameworkError('startup-failed', `${printable(message)}\n${outcome}`, {
    cause: error,
  });
}
