import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';

const pages = [
  'README.md',
  ...readdirSync('docs', { recursive: true }).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md') && existsSync(path));

// Once the bank is removed, its code stays in the docs as illustrations.
const hasBank = existsSync('scripts/remove-bank.js');

const squeeze = (code) => code.replace(/\s+/g, ' ').trim();

describe.each(pages)('%s', (page) => {
  const text = readFileSync(page, 'utf8');

  it('takes each TypeScript block from the file that it names', () => {
    const blocks = text.matchAll(
      /(?:<!-- (from|write|illustration):? (\S+)? ?-->\s+)?```ts\n([\s\S]*?)```/g,
    );
    const strays = [...blocks].filter(([, kind, source, code]) => {
      // The tutorial's blocks are written to their files and run, by a test of its own.
      if (kind === 'write' || (kind === 'illustration' && !hasBank)) return false;
      if (!source || !existsSync(source)) return true;
      const whole = squeeze(readFileSync(source, 'utf8'));
      return !code.split(/^\s*\/\/ …$/m).every((part) => whole.includes(squeeze(part)));
    });
    expect(strays.map(([block]) => block)).toEqual([]);
  });

  it('links only to files that exist', () => {
    const targets = [...text.matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)].map(([, target]) =>
      join(dirname(page), target),
    );
    expect(targets.filter((target) => !existsSync(target))).toEqual([]);
  });
});
