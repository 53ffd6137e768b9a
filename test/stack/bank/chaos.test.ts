import { expect, onTestFinished, test } from 'vitest';
import { spawnNode } from '../../support/child.ts';

async function chaos(...args: string[]) {
  const round = spawnNode('test/bank/chaos/main.ts', { args });
  onTestFinished(() => round.signal('SIGKILL'));
  const { code } = await round.exited;
  return { code, output: round.output };
}

test('a short round, with each kind of fault twice, passes the audit', async () => {
  const { code, output } = await chaos('--seed', '1', '--faults', '18');
  expect(code, output).toBe(0);
  expect(/^Faults: .*/m.exec(output)?.[0].match(/\b2 /g)).toHaveLength(9);
  expect(output).toMatch(/^Transfers: [1-9]\d* completed/m);
});

test('the audit fails when the outcomes of commands are not kept', async () => {
  const { code, output } = await chaos('--seed', '1', '--faults', '4', '--plant', 'no-idempotency');
  expect(output).toContain('FAILED  each acknowledged command is stored once');
  expect(code).toBe(1);
});

test('a wrong flag is named, with the usage', async () => {
  const { code, output } = await chaos('--faults', 'many');
  expect(output).toMatch(/--faults must be a whole number[^]*Usage/);
  expect(code).toBe(2);
});
