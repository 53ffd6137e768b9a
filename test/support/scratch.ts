import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, spawnChild, type ChildOptions } from './child.ts';
import { temporaryFolder } from './folders.ts';

/** Runs git in this checkout, which may belong to another user, as it does in a container. */
export function gitHere(...args: string[]): string {
  return execFileSync('git', ['-c', `safe.directory=${ROOT}`, ...args], {
    cwd: ROOT,
    encoding: 'utf8',
  });
}

/** A copy of the project's own files, for one test. It shares this checkout's node_modules. */
export async function scratchCopy({ installed = true } = {}): Promise<string> {
  const folder = await temporaryFolder();
  const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  for (const file of gitHere(...list).split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  }
  if (installed) symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

/** Runs a shell line to its end, with this process's way to reach the npm registry. */
export async function shell(
  line: string,
  { env, ...options }: ChildOptions,
): Promise<{ code: number | null; output: string }> {
  const network = Object.entries(process.env).filter(([name]) =>
    /^(npm_config_(registry|userconfig|globalconfig|cafile)|\w+_proxy|node_extra_ca_certs)$/i.test(
      name,
    ),
  );
  const child = spawnChild('sh', ['-c', line], {
    ...options,
    env: { ...Object.fromEntries(network), NO_COLOR: '1', ...env },
  });
  return { code: (await child.exited).code, output: child.output };
}

/** The same, but it throws unless the line succeeds. Gives its output. */
export async function succeed(line: string, options: ChildOptions): Promise<string> {
  const { code, output } = await shell(line, options);
  if (code !== 0) throw new Error(`${line} exited with ${code}:\n${output.slice(-8000)}`);
  return output;
}
