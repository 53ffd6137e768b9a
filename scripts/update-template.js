// `npm run update-template -- <repository> [ref]`: merges a later template into this project.
// It imports nothing of the project, so that one which lacks this file can pipe it into Node.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual as same } from 'node:util';

/** @typedef {Record<string, unknown>} Fields */
/** @typedef {{ base: string, theirs: string }} Trees */

const REMOVE_BANK = 'scripts/remove-bank.js';

const [repository, ref = 'HEAD', ...more] = process.argv.slice(2);
if (!repository || repository.startsWith('-') || more.length > 0) {
  refuse(
    'Give the template’s repository: npm run update-template -- <URL or remote> [branch or tag]',
  );
}
if (git('rev-parse', '--show-prefix') !== '')
  refuse('Run this in the top folder of the repository.');
if (git('status', '--porcelain') !== '' || tryGit(['rev-parse', '--verify', 'MERGE_HEAD']).ok) {
  refuse('Commit or stash your changes first.');
}

git('fetch', '--no-tags', '--', repository, ref);
const template = git('rev-parse', 'FETCH_HEAD^{commit}');
const origin = tryGit(['merge-base', 'HEAD', template]).output || copiedCommit();
if (origin === template) {
  console.log('This project has that template already.');
  process.exit();
}

// Both templates are stripped as this project was, so that the bank is no part of the change.
const keepsBank = existsSync('apps/bank') && existsSync(REMOVE_BANK);
const trees = { base: treeOf(origin), theirs: treeOf(template) };
const labels = { GITHEAD_HEAD: 'this project', [`GITHEAD_${trees.theirs}`]: 'template' };
const merge = tryGit(['merge-recursive', trees.base, '--', 'HEAD', trees.theirs], labels);
if (!merge.ok && conflicts().length === 0) refuse(merge.error || merge.output);
// With these, git treats what follows as any other merge: it can be committed, or aborted.
writeFileSync(git('rev-parse', '--git-path', 'MERGE_HEAD'), `${template}\n`);
writeFileSync(
  git('rev-parse', '--git-path', 'MERGE_MSG'),
  `Merge the template at ${template.slice(0, 12)}\n`,
);

if (
  conflicts().includes('README.md') &&
  existsSync('README.md') &&
  tryGit(['checkout', 'HEAD', 'README.md']).ok
) {
  console.log('README.md stays as you have it.');
}
if (mergeManifest(trees)) mergeLockFile(trees);

if (conflicts().length > 0) {
  refuse(
    `You and the template have both changed:\n\n${conflicts()
      .map((path) => `  ${path}\n`)
      .join('')}\n` +
      'Settle these, then run `npm install`, `git add` and `git commit`. `git merge --abort` undoes it all.',
  );
}
git('commit', '--no-edit');
console.log('The template is merged and committed. Next: npm test');

/** The template's commit that a project with a history of its own began as. @returns {string} */
function copiedCommit() {
  const first = git('rev-list', '--max-parents=0', '--first-parent', 'HEAD');
  const libsOf = (/** @type {string} */ commit) =>
    tryGit(['rev-parse', '--verify', `${commit}:libs`]).output;
  const libs = libsOf(first);
  const [nearest] = git('rev-list', template)
    .split('\n')
    .filter((commit) => libs !== '' && libsOf(commit) === libs)
    .map((commit) => ({
      commit,
      distance: git('diff', '--no-renames', '--name-only', first, commit)
        .split('\n')
        .filter(Boolean).length,
    }))
    .sort((a, b) => a.distance - b.distance);
  return (
    nearest?.commit ??
    refuse(
      'This project shares no commit with the template, and its first commit is a copy of none.\n' +
        'Record the one that it was made from, then try again:\n\n  git merge --strategy=ours --allow-unrelated-histories <commit>',
    )
  );
}

/** A commit's files: without the bank, by that commit's own script, unless this project keeps it. @param {string} commit */
function treeOf(commit) {
  if (keepsBank) return git('rev-parse', `${commit}^{tree}`);
  const folder = mkdtempSync(join(tmpdir(), 'myelin-template-'));
  const env = { GIT_INDEX_FILE: join(folder, 'index'), GIT_WORK_TREE: join(folder, 'files') };
  try {
    mkdirSync(env.GIT_WORK_TREE);
    gitWith(env, ['read-tree', '--reset', '-u', commit]);
    const script = join(env.GIT_WORK_TREE, REMOVE_BANK);
    const removal =
      existsSync(script) && spawnSync(process.execPath, [script], { encoding: 'utf8' });
    if (removal && removal.status !== 0)
      refuse(`The template’s ${REMOVE_BANK} has failed.\n${removal.stderr}`);
    gitWith(env, ['add', '--update']);
    return gitWith(env, ['write-tree']);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Merges package.json entry by entry, since neighbouring lines would conflict. @param {Trees} trees */
function mergeManifest(trees) {
  if (!conflicts().includes('package.json')) return true;
  let clashes = 0;
  const merged = mergeValues(versionsOf('package.json', trees), () => clashes++);
  if (clashes === 0) settle('package.json', merged);
  return clashes === 0;
}

/** Takes each package from the side that has changed it, and has npm make them fit. @param {Trees} trees */
function mergeLockFile(trees) {
  const path = 'package-lock.json';
  const versions = versionsOf(path, trees);
  if (versions.includes(undefined)) return;
  settle(
    path,
    mergeValues(versions, (theirs) => theirs),
  );
  const [base, ours] = versions.map((lock) => ({
    .../** @type {{ packages: Fields }} */ (lock).packages,
    '': {},
  }));
  if (same(base, ours)) return;
  const install = 'npm install --package-lock-only --ignore-scripts --no-audit --no-fund';
  if (spawnSync(install, { shell: true, stdio: 'inherit' }).status === 0) git('add', path);
  else console.error(`Run npm install, and commit ${path}.`);
}

/**
 * A three-way merge of JSON. `onClash` chooses where both sides have changed one value.
 * @param {unknown[]} versions
 * @param {(theirs: unknown) => unknown} onClash
 * @returns {unknown}
 */
function mergeValues([base, ours, theirs], onClash) {
  if (same(ours, theirs) || same(base, theirs)) return ours;
  if (same(base, ours)) return theirs;
  const sides = /** @type {Fields[]} */ ([base ?? {}, ours, theirs]);
  // A locked package's version and checksum belong together.
  if (sides.some((side) => side?.constructor !== Object || 'integrity' in side))
    return onClash(theirs);
  const keys = Object.keys({ ...sides[2], ...sides[1] });
  const sorted = (/** @type {string[]} */ list) =>
    list.toSorted((a, b) => a.localeCompare(b, 'en'));
  const isSorted = same(Object.keys(sides[2] ?? {}), sorted(Object.keys(sides[2] ?? {})));
  return Object.fromEntries(
    (isSorted ? sorted(keys) : keys).map((key) => [
      key,
      mergeValues(
        sides.map((side) => side[key]),
        onClash,
      ),
    ]),
  );
}

/** @param {string} path @param {Trees} trees @returns {unknown[]} */
function versionsOf(path, { base, theirs }) {
  return [base, 'HEAD', theirs].map((tree) => {
    const { ok, output } = tryGit(['show', `${tree}:${path}`]);
    return ok ? /** @type {unknown} */ (JSON.parse(output)) : undefined;
  });
}

/** @param {string} path @param {unknown} value */
function settle(path, value) {
  writeFileSync(path, `${JSON.stringify(value, null, 2)}\n`);
  git('add', path);
}

function conflicts() {
  return git('diff', '--name-only', '--diff-filter=U').split('\n').filter(Boolean);
}

/** @param {string[]} args */
function git(...args) {
  return gitWith({}, args);
}

/** @param {Record<string, string>} env @param {string[]} args */
function gitWith(env, args) {
  const { ok, output, error } = tryGit(args, env);
  return ok ? output : refuse(`git ${args[0]} has failed.\n${error}`);
}

/** @param {string[]} args @param {Record<string, string>} [env] */
function tryGit(args, env) {
  const result = spawnSync('git', args, {
    env: { ...process.env, ...env },
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  if (result.error) throw result.error;
  return { ok: result.status === 0, output: result.stdout.trim(), error: result.stderr.trim() };
}

/** @param {string} reason @returns {never} */
function refuse(reason) {
  console.error(reason);
  process.exit(1);
}
