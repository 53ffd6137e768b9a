import { copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import openapiTS, { astToString } from 'openapi-typescript';
import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { ROOT, spawnNode } from '../support/child.ts';
import { temporaryFolder } from '../support/folders.ts';
import { validated } from '../support/openapi.ts';
import { startTestService } from '../support/service.ts';

async function run(entry, ...args) {
  const child = spawnNode(entry, { args });
  expect([(await child.exited).code, child.output]).toEqual([0, expect.any(String)]);
  return child.output;
}

it(
  'can be driven by a client that is generated from its OpenAPI document',
  { timeout: 180_000 },
  async () => {
    const document = JSON.parse(await run('apps/bank/main.ts', 'openapi'));
    const { components } = await validated(document);
    expect(components.schemas.GetAccountResult.properties.balance.format).toBe('int64');

    const folder = await temporaryFolder();
    const file = (name) => join(folder, name);
    const compilerOptions = {
      strict: true,
      module: 'nodenext',
      noEmit: true,
      skipLibCheck: true,
      types: ['node'],
    };
    writeFileSync(file('tsconfig.json'), JSON.stringify({ compilerOptions }));
    writeFileSync(file('package.json'), '{"type":"module"}');
    writeFileSync(file('bank.d.ts'), astToString(await openapiTS(document)));
    copyFileSync(join(import.meta.dirname, 'fixtures/generated-client.ts.txt'), file('client.ts'));
    symlinkSync(join(ROOT, 'node_modules'), file('node_modules'));
    await run('node_modules/typescript/lib/tsc.js', '--project', folder);

    const { url, adminUrl, store } = await startTestService(bank);
    await run(file('client.ts'), url);
    expect(await store.index.head()).toBe(3);
    await validated(await (await fetch(`${adminUrl}/docs/json`)).json());
  },
);
