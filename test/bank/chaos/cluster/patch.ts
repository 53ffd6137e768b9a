import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runSql } from '../../../support/postgres.ts';

/** Text to find, and what to put in its place wherever it is. */
export type Edit = readonly [from: string, to: string];

/** Edits the one built file under a folder that has the first edit's text, wherever it has moved to. */
export async function editBuiltFile(folder: string, ...edits: readonly Edit[]): Promise<void> {
  const [mark] = edits[0]!;
  const found: { path: string; text: string }[] = [];
  for (const name of await readdir(folder, { recursive: true })) {
    if (!name.endsWith('.js')) continue;
    const path = join(folder, name);
    const text = await readFile(path, 'utf8');
    if (text.includes(mark)) found.push({ path, text });
  }
  if (found.length !== 1) {
    throw new Error(`Cannot patch the build: ${found.length} files in ${folder} have "${mark}".`);
  }
  const { path, text } = found[0]!;
  await writeFile(path, edited(path, text, edits));
}

/** Replaces one of the bank's SQL functions with an edited copy. */
export async function editFunction(
  url: string,
  name: string,
  ...edits: readonly Edit[]
): Promise<void> {
  const [found] = await runSql<{ text: string }>(
    url,
    'select pg_get_functiondef($1::regproc) as text',
    [`bank.${name}`],
  );
  await runSql(url, edited(name, found!.text, edits));
}

function edited(name: string, text: string, edits: readonly Edit[]): string {
  return edits.reduce((before, [from, to]) => {
    if (!before.includes(from)) throw new Error(`Cannot patch ${name}: it has no "${from}".`);
    return before.replaceAll(from, () => to);
  }, text);
}
