import { resolve } from 'node:path';
import { checkOptions, FrameworkError } from '#messaging/internal';
import { readEnvironment, type ExtraSettings } from '#settings/internal';
import type { TracingOptions } from '#telemetry';
import type { ServiceDefinition } from '../definition.ts';
import { updateEventLock } from '../event-lock.ts';
import { version } from '../project.ts';
import { helpOf } from './banner.ts';
import { printDocument } from './documents.ts';
import { runExport, runImport } from './log-file.ts';
import { runMigrate } from './migrate.ts';
import { print } from './output.ts';
import { serve } from './serve.ts';
import { runVerify } from './verify.ts';

/**
 * Runs a service as this process: reads its arguments and settings, serves until SIGTERM or SIGINT,
 * and exits. `openTelemetry` is passed to the SDK, for further instrumentations and the like.
 */
export async function runService<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  options: { openTelemetry?: TracingOptions } = {},
): Promise<never> {
  try {
    checkOptions('runService', options, ['openTelemetry']);
    await run(definition, process.argv.slice(2), options.openTelemetry);
  } catch (error) {
    // A coded error says what to do. Anything else is a bug, and its stack is wanted.
    console.error(error instanceof FrameworkError ? error.message : error);
    process.exitCode = 1;
  }
  // A handler that never returned must not keep the process alive.
  await print('');
  return process.exit();
}

async function run<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  args: readonly string[],
  openTelemetry: TracingOptions | undefined,
): Promise<void> {
  const [command = '', ...rest] = args;
  const flags = rest.filter((arg) => /^-./.test(arg));
  const files = rest.filter((arg) => !flags.includes(arg));
  // `npm start` runs in the project's folder, wherever it was typed.
  const { INIT_CWD = '', npm_lifecycle_event: script } = process.env;
  const [given = ''] = files;
  const file = script === 'start' && given !== '-' ? resolve(INIT_CWD, given) : given;
  const hasFlag = flags.length > 0;
  switch ([command, ...files.map(() => 'FILE'), ...flags].join(' ')) {
    case '':
      return serve(definition, readEnvironment(), openTelemetry);
    case 'migrate':
      return runMigrate(definition, readEnvironment());
    case 'verify':
    case 'verify --json':
      if (!(await runVerify(definition, readEnvironment(), { json: hasFlag })))
        process.exitCode = 1;
      return;
    case 'lock FILE':
    case 'lock FILE --force':
      return updateEventLock(definition, file, { env: readEnvironment(), force: hasFlag });
    case 'export FILE':
      return runExport(definition, readEnvironment(), file);
    case 'import FILE':
    case 'import FILE --unchecked':
      return runImport(definition, readEnvironment(), file, { unchecked: hasFlag });
    case 'openapi':
      return printDocument('openapi', definition, readEnvironment());
    case 'asyncapi':
      return printDocument('asyncapi', definition, readEnvironment());
    case '--version':
    case '-v':
      return console.log(version);
    case '--help':
    case '-h':
      return console.log(helpOf(definition.name));
    default:
      console.error(`Unknown arguments: ${args.join(' ')}\n\n${helpOf(definition.name)}`);
      process.exitCode = 2;
  }
}
