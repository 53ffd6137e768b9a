import { readFile, writeFile } from 'node:fs/promises';
import { decodeText } from '#conversion/internal';
import { FrameworkError, messageOf } from '#messaging/internal';
import { z } from 'zod';
import { lockOf, problemsWith, type DeclaredEvents, type LockedEvent } from './lock.ts';

const LockFile = z.object({
  events: z.array(
    z.object({
      name: z.string(),
      version: z.int(),
      tags: z.array(z.string()).optional(),
      schema: z.record(z.string(), z.unknown()),
    }),
  ),
});

const UPDATE = 'npm run lock';

/**
 * Throws if events that the lock file records would not survive this build. Gives the events that it
 * does not record yet, each as `Name v1`.
 */
export async function checkLock(file: string | URL, declared: DeclaredEvents): Promise<string[]> {
  const locked = await read(file);
  if (!locked) throw mistake(`${String(file)} does not exist. Make it with: ${UPDATE}`);
  refuseProblems(locked, declared);
  const isLocked = (event: LockedEvent) =>
    locked.some(({ name, version }) => name === event.name && version === event.version);
  return lockOf(declared, locked).flatMap((event) =>
    isLocked(event) ? [] : `${event.name} v${event.version}`,
  );
}

/** Records this build's events. It refuses what `checkLock` would, unless forced to start afresh. */
export async function updateLock(
  file: string | URL,
  declared: DeclaredEvents,
  { force = false } = {},
): Promise<void> {
  const locked = force ? [] : ((await read(file)) ?? []);
  refuseProblems(locked, declared);
  await writeFile(file, `${JSON.stringify({ events: lockOf(declared, locked) }, null, 2)}\n`);
}

function refuseProblems(locked: readonly LockedEvent[], declared: DeclaredEvents): void {
  const problems = locked.flatMap((event) => problemsWith(event, declared));
  if (problems.length === 0) return;
  const list = problems.map((problem) => `\n\n- ${problem}`).join('');
  throw mistake(
    `Stored events would not survive this change.${list}\n\nIf verify passes on every database that matters, run: ${UPDATE} -- --force`,
  );
}

async function read(file: string | URL): Promise<LockedEvent[] | undefined> {
  try {
    return LockFile.parse(JSON.parse(decodeText(await readFile(file)))).events;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    const cause = error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error);
    throw mistake(`${String(file)} cannot be read: ${cause}\nRestore it from version control.`);
  }
}

function mistake(message: string): FrameworkError {
  return new FrameworkError('invalid-definition', message);
}
