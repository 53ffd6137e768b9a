import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { KIND_NAMES } from '../../bank/chaos/faults/kinds.ts';
import { cachedFirstRelease } from '../../bank/chaos/cluster/builds.ts';
import { spawnNode } from '../../support/child.ts';

async function chaos(...args: string[]) {
  const round = spawnNode('test/bank/chaos/main.ts', { args });
  onTestFinished(() => round.signal('SIGKILL'));
  const { code } = await round.exited;
  return { code, output: round.output };
}

// Here, since a child does not inherit the settings with which npm reaches its registry.
beforeAll(() => cachedFirstRelease(() => undefined).then(() => undefined));

test('a short round, with each kind of fault once, passes the audit', async () => {
  const { code, output } = await chaos('--seed', '1', '--faults', String(KIND_NAMES.length));
  expect(code, output).toBe(0);
  expect(output).toContain(`\nFaults: ${KIND_NAMES.map((kind) => `1 ${kind}`).join(', ')}\n`);
  expect(output).toMatch(/^ok {6}linearizable$/m);
  expect(output).toMatch(/^Commands: \d+, with [1-9]\d* refusals/m);
  expect(output).toMatch(/^Reads: \d+, [1-9]\d* with Min-Event-Position/m);
  expect(output).toMatch(/^Subscriptions: \d+, with [1-9]\d* updates/m);
  expect(output).toMatch(/^Transfers: [1-9]\d* completed/m);
  expect(output).toMatch(/^Recovery after each fault .* median \d+ ms, worst \d+ ms$/m);
}, 900_000);

test.each([
  ['unchecked-refusal', 'linearizable'],
  ['no-idempotency', 'each acknowledged command is stored once'],
])('with the plant %s, the audit fails at "%s"', async (plant, check) => {
  const { code, output } = await chaos('--seed', '1', '--faults', '1', '--plant', plant);
  expect(output).toContain(`FAILED  ${check}`);
  expect(code).toBe(1);
});

test('a wrong flag is named, with the usage', async () => {
  const { code, output } = await chaos('--faults', 'many');
  expect(output).toMatch(/--faults must be a whole number[^]*Usage/);
  expect(code).toBe(2);
});
