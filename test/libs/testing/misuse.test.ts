import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { ROOT } from '../../support/child.ts';

it('does not compile misuse, each for its own reason', { timeout: 180_000 }, () => {
  const path = join(import.meta.dirname, 'fixtures/misuse.ts');
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, ROOT);
  const program = ts.createProgram([path], {
    ...options,
    typeRoots: [`${ROOT}/node_modules/@types`],
  });
  const file = program.getSourceFile(path);

  const found = {};
  for (const { start, messageText } of program.getSemanticDiagnostics(file)) {
    const line = file.getLineAndCharacterOfPosition(start).line + 1;
    found[line] = (found[line] ?? '') + ts.flattenDiagnosticMessageText(messageText, '\n');
  }
  const expected = readFileSync(path, 'utf8')
    .split('\n')
    .map((text, index) => [index + 1, /; \/\/ (.+)$/.exec(text)?.[1]])
    .filter(([, reason]) => reason);

  expect(Object.values(found).filter((message) => message.length > 1000)).toEqual([]);
  expect(expected.length).toBeGreaterThan(10);
  expect(found).toEqual(
    Object.fromEntries(expected.map(([line, reason]) => [line, expect.stringContaining(reason)])),
  );
});
