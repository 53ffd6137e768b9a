import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { startProcess } from '../../support/process.ts';
import { scratchCopy, succeed } from '../../support/scratch.ts';
import { replay, transcriptOf } from '../../support/transcript.ts';
import { until } from '../../support/until.ts';

const page = readFileSync('docs/tutorial.md', 'utf8');

function treeOf(spans, span, indent = '') {
  const children = spans.filter(({ parentSpanId }) => parentSpanId === span.spanId);
  return [indent + span.name, ...children.flatMap((child) => treeOf(spans, child, `${indent}  `))];
}

it('works as written, from the generator to the trace and a new field', async () => {
  const cwd = await scratchCopy();
  await succeed('rm -rf apps/orders migrations/orders && npm run new -- orders', { cwd });
  for (const [, path, code] of page.matchAll(/<!-- write: (\S+) -->\s+```ts\n([\s\S]*?)```/g)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), code);
  }
  await succeed('npx tsc && npx eslint apps/orders && npx prettier --check apps migrations', {
    cwd,
  });
  expect(await succeed('npm test -- stock', { cwd })).toMatch(/Tests +2 passed/);

  const service = await startProcess(join(cwd, 'scripts/start.js'), { cwd });
  onTestFinished(async () => void (await service.stop()));

  const [before, after] = page.split('## 8.');
  const session = transcriptOf(before);
  expect(session).toHaveLength(4);
  expect(await replay(session, service.url)).toEqual(session);

  const shown = /```text\n([\s\S]*?)\n```/.exec(page)[1].split('\n');
  const admin = clientOf(service.adminUrl, { authorization: `Bearer ${service.adminToken}` });
  await until(async () => {
    const { items } = (await admin.get('/admin/traces?name=reservations')).body;
    const { spans } = (await admin.get(`/admin/traces/${items.at(-1).traceId}`)).body;
    expect(treeOf(spans, spans[0]).toSorted()).toEqual(shown.toSorted());
  });

  const [, path, diff] = /<!-- edit: (\S+) -->\s+```diff\n([\s\S]*?)```/.exec(after);
  let code = readFileSync(join(cwd, path), 'utf8');
  for (const [, old, added] of diff.matchAll(/^-(.*\n)((?:\+.*\n)+)/gm))
    code = code.replace(old, added.replace(/^\+/gm, ''));
  writeFileSync(join(cwd, path), code);
  await succeed('npx tsc', { cwd });
  await service.stop();
  const changed = await startProcess(join(cwd, 'scripts/start.js'), { cwd });
  onTestFinished(async () => void (await changed.stop()));
  expect(transcriptOf(after)).toHaveLength(1);
  expect(await replay(transcriptOf(after), changed.url)).toEqual(transcriptOf(after));
});
