import { describe, expect, it } from 'vitest';
import { runScript, scratchProject } from './fixtures/project.ts';

const CONFIG = ['.dependency-cruiser.js'];
const SOUND = {
  'libs/messaging/index.ts': "export * from './inner.ts';",
  'libs/messaging/inner.ts': 'export type Id = string;',
  'libs/messaging/internal.ts': 'export {};',
  'libs/commands/index.ts': "import '#messaging/internal';",
  'libs/queries/index.ts': "import '#messaging';",
  'libs/service/index.ts': "import '#commands'; import '../../migrations/core/index.ts';",
  'migrations/core/index.ts': 'export {};',
  'apps/shop/main.ts': "import '#service';",
};

describe('npm run layers', () => {
  it('passes a sound tree, having read its TypeScript', async () => {
    const { code, output } = await runScript(await scratchProject(CONFIG, SOUND), 'layers');
    expect(output).toMatch(/no dependency violations found \(\d+ modules, 6 dependencies/);
    expect(code).toBe(0);
  });

  it('fails on each kind of violation', async () => {
    const violations = [
      ['layer-order', 'libs/messaging/up.ts', "import type {} from '#commands';"],
      ['layer-order', 'libs/commands/sideways.ts', "import '#queries';"],
      ['lib-without-layer', 'libs/stray/index.ts', "import '#messaging';"],
      ['no-cycles', 'libs/queries/a.ts', "import './b.ts';"],
      ['past-index', 'libs/commands/deep.ts', "import '../messaging/inner.ts';"],
      ['past-index', 'apps/shop/deep.ts', "import '../../libs/messaging/inner.ts';"],
      ['past-index', 'apps/shop/internal.ts', "import '#messaging/internal';"],
      ['lib-imports-app', 'libs/service/app.ts', "import '../../apps/shop/main.ts';"],
      ['lib-imports-app', 'test/libs/app.test.ts', "import '../../apps/shop/main.ts';"],
      ['source-imports-test', 'apps/shop/test.ts', "import '../../test/libs/app.test.ts';"],
      ['unresolved', 'apps/shop/lost.ts', "import '#nowhere';"],
    ] as const;
    const project = await scratchProject(CONFIG, {
      ...SOUND,
      ...Object.fromEntries(violations.map(([, file, code]) => [file, code])),
      'libs/queries/b.ts': "import './a.ts';",
    });

    const { code, output } = await runScript(project, 'layers');

    for (const [rule, file] of violations) expect(output).toContain(`error ${rule}: ${file}`);
    expect(code).not.toBe(0);
  });
});
