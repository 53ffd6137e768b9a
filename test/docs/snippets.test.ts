import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';

const filesIn = (folder) =>
  existsSync(folder)
    ? readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath, entry.name))
    : [];

const pages = ['README.md', ...filesIn('docs'), ...filesIn('libs')].filter(
  (path) => path.endsWith('.md') && existsSync(path),
);

// Once the bank is removed, its code stays in the docs as illustrations.
const hasBank = existsSync('scripts/remove-bank.js');

const squeeze = (code) => code.replace(/\s+/g, ' ').trim();

const proseOf = (page) => readFileSync(page, 'utf8').replace(/^```[\s\S]*?^```/gm, '');

/** The anchors that GitHub gives a page's headings. A repeated one gets a number. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

/** Where a page's links lead within the project, as `path` or `path#anchor`. */
const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#\s]*)(#[^)\s]*)?\)/g)].map(
    ([, path, anchor = '']) => (path ? join(dirname(page), path) : page) + anchor,
  );

function leadsNowhere(target) {
  const [path, anchor] = target.split('#');
  if (!existsSync(path)) return true;
  return anchor !== undefined && path.endsWith('.md') && !anchorsOf(path).includes(anchor);
}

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

  it('links only to files and headings that exist', () => {
    expect(linksOf(page).filter(leadsNowhere)).toEqual([]);
  });
});

it('has every page of the manual in its index', () => {
  const index = join('docs', 'README.md');
  const listed = [index, ...linksOf(index)];
  expect(pages.filter((page) => page.startsWith('docs') && !listed.includes(page))).toEqual([]);
});

it('has every page and heading that a comment, a message or an alert names', () => {
  const folders = ['.ci', '.github', 'apps', 'deploy', 'grafana', 'libs', 'migrations', 'scripts'];
  const sources = [
    ...['.env.example', 'Dockerfile', 'docker-compose.yml'].filter((path) => existsSync(path)),
    ...[...folders, 'test'].flatMap(filesIn),
  ].filter((path) => !/node_modules|\.md$/.test(path));
  const named = sources.flatMap((source) =>
    [...readFileSync(source, 'utf8').matchAll(/(?<![\w/])docs\/[\w/-]+\.md(#[\w-]+)?/g)].map(
      ([target]) => ({ source, target }),
    ),
  );
  expect(named.length).toBeGreaterThan(0);
  expect(named.filter(({ target }) => leadsNowhere(target))).toEqual([]);
});
