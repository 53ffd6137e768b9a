import { expect, test, vi } from 'vitest';
import { missingFor } from '../bench/needs.ts';
import { runRounds } from '../bench/rounds.ts';
import { spawnNode } from '../support/child.ts';
import { temporaryFolder } from '../support/folders.ts';

async function emptyMachine() {
  const folder = await temporaryFolder();
  return { PATH: folder, HOME: folder };
}

test('a measurement that fails loses its own figures, and the others keep theirs', async () => {
  const asked = [];
  let printed = '';
  const measure = async (name) => {
    if (asked.push(name) === 3) throw new Error('The broker did not start.');
    return { perSecond: asked.length };
  };
  const round = ['kafka', 'plain'];

  const findings = await runRounds([round, round, round], measure, (text) => (printed += text));

  expect(asked).toEqual(['kafka', 'plain', 'kafka', 'plain', 'plain']);
  expect(findings).toEqual({
    measured: { plain: [{ perSecond: 2 }, { perSecond: 4 }, { perSecond: 5 }] },
    failed: ['kafka'],
  });
  expect(printed).toMatch(/Round 2 of 3: kafka +FAILED\nError: The broker did not start\./);
});

test('the benchmark names all that is missing before it measures anything', async () => {
  const bench = spawnNode('test/bench/main.ts', { env: await emptyMachine() });

  expect((await bench.exited).code).toBe(2);
  expect(bench.output.split('\n\n')[0].split('\n')).toEqual([
    ...['wrk', 'java', 'javac', 'mvn', 'openssl'].map((one) => `${one} is not on the PATH.`),
    'Kafka is missing. Run .ci/install-stack.',
  ]);
});

test('only the chosen measurements count for what is missing', async () => {
  vi.stubEnv('PATH', (await emptyMachine()).PATH);

  expect(missingFor(['plain', 'plain-emmett'])).toEqual(['wrk is not on the PATH.']);
});
