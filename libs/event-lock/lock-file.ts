import { readFile, writeFile } from 'node:fs/promises';
import { decodeText } from '#conversion/internal';
import { FrameworkError, messageOf } from '#messaging/internal';
import { z } from 'zod';
import { lockOf, problemsWith, type DeclaredEvents, type LockedEvent } from './lock.ts';
import { publicLockOf, publicProblemsWith, type LockedPublicEvent } from './public-events.ts';

const Entry = z.object({
  name: z.string(),
  version: z.int(),
  tags: z.array(z.string()).optional(),
  schema: z.record(z.string(), z.unknown()),
});

const LockFile = z.object({ events: z.array(Entry), publicEvents: z.array(Entry).optional() });

interface Lock {
  readonly events: readonly LockedEvent[];
  readonly publicEvents?: readonly LockedPublicEvent[];
}

const UPDATE = 'npm run lock';

/**
 * Throws if events that the lock file records would not survive this build. Gives the events that it
 * does not record yet, each as `Name v1`.
 */
export async function checkLock(file: string | URL, declared: DeclaredEvents): Promise<string[]> {
  const locked = await read(file);
  if (!locked) throw mistake(`${String(file)} does not exist. Make it with: ${UPDATE}`);
  const next = nextLock(locked, declared);
  return (['events', 'publicEvents'] as const).flatMap((kind) => {
    const labels = (lock: Lock) => (lock[kind] ?? []).map((one) => `${one.name} v${one.version}`);
    return labels(next).filter((label) => !labels(locked).includes(label));
  });
}

/** Records this build's events. It refuses what `checkLock` would, unless forced to start afresh. */
export async function updateLock(
  file: string | URL,
  declared: DeclaredEvents,
  { force = false } = {},
): Promise<void> {
  const locked = (force ? undefined : await read(file)) ?? { events: [] };
  await writeFile(file, `${JSON.stringify(nextLock(locked, declared), null, 2)}\n`);
}

/** The lock of this build. Throws if the build breaks the one before. */
function nextLock(locked: Lock, declared: DeclaredEvents): Lock {
  const { publicEvents = [] } = declared;
  const listOf = (problems: string[]) => problems.map((problem) => `\n\n- ${problem}`).join('');
  const stored = locked.events.flatMap((event) => problemsWith(event, declared));
  if (stored.length > 0) {
    throw mistake(
      `Stored events would not survive this change.${listOf(stored)}\n\nIf verify passes on every database that matters, run: ${UPDATE} -- --force`,
    );
  }
  const published = (locked.publicEvents ?? []).flatMap((one) =>
    publicProblemsWith(one, publicEvents),
  );
  if (published.length > 0) {
    throw mistake(`Other services would not survive this change.${listOf(published)}`);
  }
  return {
    events: lockOf(declared, locked.events),
    ...(publicEvents.length > 0 && { publicEvents: publicLockOf(publicEvents) }),
  };
}

async function read(file: string | URL): Promise<Lock | undefined> {
  try {
    return LockFile.parse(JSON.parse(decodeText(await readFile(file))));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    const cause = error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error);
    throw mistake(`${String(file)} cannot be read: ${cause}\nRestore it from version control.`);
  }
}

function mistake(message: string): FrameworkError {
  return new FrameworkError('invalid-definition', message);
}
