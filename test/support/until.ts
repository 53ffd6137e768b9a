import { setTimeout as pause } from 'node:timers/promises';

/**
 * Calls `check` until it neither throws nor returns `false` or `null`, and returns its result. So it
 * takes a condition or a block of assertions. `undefined` passes, as that is what a block returns:
 * write `list.some(...)`, not `list.find(...)`.
 */
export async function until<T>(
  check: () => T | Promise<T>,
  { timeoutMs = 30_000 }: { timeoutMs?: number } = {},
): Promise<Exclude<T, false | null>> {
  // Made here so that its stack shows the caller.
  const timeout = new Error(`Still not so after ${timeoutMs} ms: ${check.toString()}`);
  const deadline = Date.now() + timeoutMs;
  for (let delay = 5; ; delay = Math.min(delay * 2, 100)) {
    try {
      const result = await check();
      if (result !== false && result !== null) return result as Exclude<T, false | null>;
      if (Date.now() >= deadline) throw timeout;
    } catch (error) {
      if (Date.now() >= deadline) throw error;
    }
    await pause(delay);
  }
}
