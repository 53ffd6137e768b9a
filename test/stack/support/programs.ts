import { spawnChild, type Child, type ChildOptions } from '../../support/child.ts';
import { until } from '../../support/until.ts';

function spawnInstalled(command: string, args: string[], options?: ChildOptions): Child {
  try {
    return spawnChild(command, args, options);
  } catch (cause) {
    throw new Error(`${command} is missing. Run .ci/install-stack.`, { cause });
  }
}

/** Runs a program to its end and gives its output. Throws that output if the program fails. */
export async function run(
  command: string,
  args: string[],
  options?: ChildOptions,
): Promise<string> {
  const child = spawnInstalled(command, args, options);
  const { code } = await child.exited;
  if (code !== 0) throw new Error(`${[command, ...args].join(' ')} failed:\n${child.output}`);
  return child.output;
}

/** Starts a server, and waits until `readyUrl` answers well. */
export async function serve(
  command: string,
  args: string[],
  { readyUrl, ...options }: ChildOptions & { readyUrl: string },
): Promise<Child> {
  const child = spawnInstalled(command, args, options);
  await until(async () => !child.running || (await fetch(readyUrl)).ok, { timeoutMs: 120_000 });
  if (child.running) return child;
  await child.exited;
  throw new Error(`${command} did not start:\n${child.output}`);
}
