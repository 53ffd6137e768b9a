import { spawnChild } from './child.ts';

/** A command in a page, and the output that the page shows for it. */
export interface Exchange {
  readonly command: string;
  readonly output: string;
}

/** The commands of a page's `console` blocks: each starts with `$ `, and its output follows. */
export function transcriptOf(page: string): Exchange[] {
  const blocks = [...page.matchAll(/```console\n([\s\S]*?)```/g)].map(([, block]) => block);
  return blocks
    .flatMap((block) => block.split(/^\$ /m).slice(1))
    .map((text) => {
      const [, command, output] = /^((?:.*\\\n)*.*)\n([\s\S]*)$/.exec(text) ?? [];
      return { command, output: settled(output) };
    });
}

/** Runs the commands against a service, and gives them with what they really printed. */
export async function replay(exchanges: readonly Exchange[], url: string): Promise<Exchange[]> {
  const replayed: Exchange[] = [];
  for (const { command } of exchanges) {
    const shell = spawnChild('sh', ['-c', command.replaceAll('localhost:3000', url)]);
    await shell.exited;
    replayed.push({ command, output: settled(shell.output) });
  }
  return replayed;
}

// Without what differs from run to run.
function settled(output: string): string {
  return output
    .replace(/\r/g, '')
    .replace(/\b[\da-f]{32}\b/g, '<trace id>')
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, '<time>')
    .trim();
}
