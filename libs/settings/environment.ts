import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { decodeText } from '#conversion/internal';
import { FrameworkError } from '#messaging';
import { parseEnvFile } from './env-file.ts';

/** Variables by name, as in `process.env`. */
export type Environment = Readonly<Record<string, string | undefined>>;

/** The process's environment laid over the folder's `.env`, if it has one. Changes neither. */
export function readEnvironment(cwd: string = process.cwd()): Environment {
  const path = resolve(cwd, '.env');
  return { ...parseEnvFile(readText(path), path), ...process.env };
}

function readText(path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (cause) {
    const { code } = cause as { code?: string };
    // A folder named .env is a Python environment.
    if (code === 'ENOENT' || code === 'EISDIR') return '';
    const problem =
      cause instanceof FrameworkError
        ? 'is not valid UTF-8 or UTF-16. Save it as UTF-8.'
        : `cannot be read (${code}). Check its permissions.`;
    throw new FrameworkError('invalid-settings', `${path} ${problem}`, { cause });
  }
}
