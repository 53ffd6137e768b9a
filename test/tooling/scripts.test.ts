import { existsSync } from 'node:fs';
import { readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { isInstalled } from '../../scripts/support/dependencies.js';
import { ROOT, spawnChild, untilPrinted, type Child } from '../support/child.ts';
import { runScript, scratchProject, writeFiles } from './fixtures/project.ts';

const MAIN = `
  import { word } from '#words';
  process.on('SIGTERM', () => process.exit(7));
  console.log('says', word, process.argv.slice(2).join());
  setInterval(() => undefined, 60_000);`;
const saying = (word: string): Record<string, string> => ({
  'libs/words/index.ts': `export const word: string = '${word}';`,
});

/** A project whose `bin` alone has been pointed at another app. */
async function shop(): Promise<string> {
  const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8')) as object;
  return scratchProject(['scripts', 'tsconfig.json', 'tsconfig.build.json'], {
    'package.json': JSON.stringify({ ...manifest, bin: { shop: 'dist/apps/shop/main.js' } }),
    'apps/shop/main.ts': MAIN,
    ...saying('one'),
  });
}

function launch(cwd: string, command: string, ...args: string[]): Child {
  const child = spawnChild(command, args, { cwd });
  onTestFinished(async () => void (await child.stop()));
  return child;
}

describe('npm start', () => {
  it('builds only when stale, and passes on arguments, signals and the exit code', async () => {
    const cwd = await shop();
    const first = launch(cwd, 'npm', 'start', '--', 'migrate');
    await untilPrinted(first, /says one migrate/);
    expect(await first.stop()).toEqual({ code: 7, signal: null });
    expect(first.output).toContain('Building');

    const second = launch(cwd, 'npm', 'start');
    await untilPrinted(second, /says one/);
    expect(second.output).not.toContain('Building');

    await writeFiles(cwd, saying('two'));
    await untilPrinted(launch(cwd, 'npm', 'start'), /says two/);
  });
});

describe('npm run dev', () => {
  it('runs the source again when a lib changes', async () => {
    const cwd = await shop();
    const dev = launch(cwd, 'npm', 'run', 'dev');
    await untilPrinted(dev, /says one/);

    await writeFiles(cwd, saying('two'));

    await untilPrinted(dev, /says two/);
    expect(existsSync(join(cwd, 'dist'))).toBe(false);
  });
});

describe('npm run build', () => {
  it('can run twice at once, and gives an executable with no stale file beside it', async () => {
    const cwd = await shop();
    await writeFiles(cwd, { 'dist/libs/removed/index.js': '' });

    const builds = await Promise.all([runScript(cwd, 'build'), runScript(cwd, 'build')]);

    expect(builds).toMatchObject([{ code: 0 }, { code: 0 }]);
    await untilPrinted(launch(cwd, join(cwd, 'dist/apps/shop/main.js')), /says one/);
    expect(existsSync(join(cwd, 'dist/libs/words/index.d.ts'))).toBe(true);
    expect(existsSync(join(cwd, 'dist/libs/removed/index.js'))).toBe(false);
  });

  it('fails on a type error and leaves the last build as it was', async () => {
    const cwd = await shop();
    await rm(join(cwd, 'libs'), { recursive: true });
    await writeFiles(cwd, { 'dist/apps/shop/main.js': 'the last build' });

    const { code, output } = await runScript(cwd, 'build');

    expect(code).not.toBe(0);
    expect(output).toContain("Cannot find module '#words'");
    expect(await readFile(join(cwd, 'dist/apps/shop/main.js'), 'utf8')).toBe('the last build');
    expect((await readdir(cwd)).filter((name) => name.startsWith('.build-'))).toEqual([]);
  });
});

describe('the lock file', () => {
  it('is seen to be satisfied, so that a second start installs nothing', () => {
    expect(isInstalled()).toBe(true);
  });

  it('names no registry', async () => {
    expect(await readFile(join(ROOT, 'package-lock.json'), 'utf8')).not.toContain('"resolved"');
  });
});
