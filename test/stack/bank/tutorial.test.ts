import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { freePort } from '../../support/ports.ts';
import { startProcess } from '../../support/process.ts';
import { scratchCopy, succeed } from '../../support/scratch.ts';
import { replay, transcriptOf } from '../../support/transcript.ts';
import { until } from '../../support/until.ts';

const page = readFileSync('docs/tutorial.md', 'utf8');

function treeOf(spans, span, indent = '') {
  const children = spans.filter(({ parentSpanId }) => parentSpanId === span.spanId);
  return [indent + span.name, ...children.flatMap((child) => treeOf(spans, child, `${indent}  `))];
}

it('works as written, from the generator to the trace', async () => {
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

  const spans = [];
  const receiver = createServer(async (request, response) => {
    const { resourceSpans } = await json(request);
    spans.push(...resourceSpans.flatMap((one) => one.scopeSpans).flatMap((one) => one.spans));
    response.end('{}');
  }).listen(await freePort(), '127.0.0.1');
  onTestFinished(() => void receiver.close());
  await until(() => receiver.listening);
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${receiver.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  };
  const service = await startProcess(join(cwd, 'scripts/start.js'), { cwd, env });
  onTestFinished(async () => void (await service.stop()));

  const session = transcriptOf(page);
  expect(session).toHaveLength(4);
  expect(await replay(session, service.url)).toEqual(session);

  const shown = /```text\n([\s\S]*?)\n```/.exec(page)[1].split('\n');
  await until(() => {
    const requests = spans.filter(({ name }) => name === shown[0]);
    expect(requests.map((request) => treeOf(spans, request).toSorted())).toContainEqual(
      shown.toSorted(),
    );
  });
});
