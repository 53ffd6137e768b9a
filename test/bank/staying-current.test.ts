import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { scratchCopy, shell, succeed } from '../support/scratch.ts';

const identity = { NAME: 'Test', EMAIL: 'test@example.com' };
const env = Object.fromEntries(
  ['AUTHOR', 'COMMITTER'].flatMap((role) =>
    Object.entries(identity).map(([key, value]) => [`GIT_${role}_${key}`, value]),
  ),
);

function folderAt(cwd) {
  const read = (path) => readFileSync(join(cwd, path), 'utf8');
  const write = (path, text) => writeFileSync(join(cwd, path), text);
  return {
    cwd,
    read,
    write,
    has: (path) => existsSync(join(cwd, path)),
    replace: (path, from, to) => write(path, read(path).replace(from, to)),
    run: (line) => succeed(line, { cwd, env }),
    commit: () => succeed('git add -A && git commit -qm change', { cwd, env }),
    update: (template) => shell(`node scripts/update-template.js "${template.cwd}"`, { cwd, env }),
  };
}

/** A template, and a project that is made from it. */
async function made({ history = true, bank = false } = {}) {
  const template = folderAt(await scratchCopy({ installed: false }));
  await template.run('git init -q');
  await template.commit();
  const project = folderAt(await temporaryFolder());
  await project.run(`git clone -q "${template.cwd}" .`);
  if (!history)
    await project.run('rm -rf .git && git init -q && git add -A && git commit -qm copy');
  if (!bank) await project.run('node scripts/remove-bank.js');
  project.replace('package.json', '"dev":', '"ours": "true",\n    "dev":');
  project.replace('libs/messaging/limits.ts', 'nestingDepth: 32', 'nestingDepth: 40');
  project.write('README.md', '# Orders\n');
  await project.commit();
  return { template, project };
}

async function release(template, number) {
  template.write(`apps/bank/new-${number}.ts`, '');
  template.write(`libs/messaging/new-${number}.ts`, '');
  for (const path of [
    'apps/bank/values.ts',
    'docs/chaos.md',
    'docs/operations/monitoring.md',
    'README.md',
  ]) {
    template.write(path, `${number}\n${template.read(path)}`);
  }
  template.replace('libs/messaging/limits.ts', /pageSize: \d+/, `pageSize: ${number}`);
  template.replace('package.json', '"dev":', `"theirs-${number}": "true",\n    "dev":`);
  template.replace('package.json', /"chaos": ".*"/, `"chaos": "${number}"`);
  await template.commit();
}

it.each([true, false])(
  'merges two later templates with the bank still gone; shared history: %s',
  async (history) => {
    const { template, project } = await made({ history });
    for (const number of [1, 2]) {
      await release(template, number);
      expect(await project.update(template)).toEqual({
        code: 0,
        output: expect.stringContaining('is merged'),
      });
      expect(project.has(`libs/messaging/new-${number}.ts`)).toBe(true);
      expect(project.read('libs/messaging/limits.ts')).toMatch(
        new RegExp(`nestingDepth: 40[^]*pageSize: ${number},`),
      );
    }
    expect(
      await project.run(
        'git status --porcelain; git ls-files | grep -E "bank|bench|chaos" || true',
      ),
    ).toBe('');
    const { scripts } = JSON.parse(project.read('package.json'));
    expect([scripts.ours, scripts['theirs-2'], scripts.chaos]).toEqual(['true', 'true', undefined]);
    expect(project.read('docs/operations/monitoring.md')).toMatch(/^2\n1\n(?![^]*npm run demo)/);
    expect(project.read('README.md')).toBe('# Orders\n');
    expect((await project.update(template)).output).toContain('has that template already');
  },
);

it('asks which template a project began as when it cannot tell, and goes on from the answer', async () => {
  const { template, project } = await made();
  const origin = (await template.run('git rev-parse HEAD')).trim();
  await project.run('rm -rf .git && git init -q');
  await project.commit();
  await release(template, 1);
  const [remedy] = /git merge .*/.exec((await project.update(template)).output);
  await project.run(remedy.replace('<commit>', `--no-edit ${origin}`));
  expect((await project.update(template)).code).toBe(0);
  expect(['libs/messaging/new-1.ts', 'apps/bank'].map(project.has)).toEqual([true, false]);
});

it('updates the bank too, for a project that has kept it', async () => {
  const { template, project } = await made({ bank: true });
  await release(template, 1);
  expect([(await project.update(template)).code, project.has('apps/bank/new-1.ts')]).toEqual([
    0,
    true,
  ]);
});

it('leaves a real conflict to the team, and touches no uncommitted work', async () => {
  const { template, project } = await made();
  template.replace('libs/messaging/limits.ts', 'nestingDepth: 32', 'nestingDepth: 64');
  await release(template, 1);
  project.write('notes.txt', '');
  expect(await project.update(template)).toEqual({
    code: 1,
    output: 'Commit or stash your changes first.\n',
  });
  rmSync(join(project.cwd, 'notes.txt'));
  expect(await project.update(template)).toEqual({
    code: 1,
    output: expect.stringContaining('\n\n  libs/messaging/limits.ts\n\n'),
  });
  expect(project.has('apps/bank')).toBe(false);
  expect(await project.run('git merge --abort && git status --porcelain')).toBe('');
});

it('leaves docs with no command, path or link that has gone with the bank', async () => {
  const project = folderAt(await scratchCopy({ installed: false }));
  await project.run('node scripts/remove-bank.js');
  const gone =
    /npm run (demo|chaos|bench|remove-bank)|\/bank\b|test\/bench|(chaos|performance)\.md|<!-- (\/?bank|without)/;
  const pages = (await project.run('find README.md docs libs -name "*.md"')).trim().split('\n');
  expect(
    pages.flatMap((page) =>
      project
        .read(page)
        .split('\n')
        .filter((line) => gone.test(line)),
    ),
  ).toEqual([]);
  expect(project.read('README.md')).toContain('npm start');
  await project.run(`"${resolve('node_modules/.bin/prettier')}" --check README.md docs`);
});
