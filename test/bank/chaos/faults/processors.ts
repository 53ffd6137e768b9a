import { ADMIN_TOKEN } from '../../../support/process.ts';
import { until } from '../../../support/until.ts';
import { declaredName, type Sample } from '../checks/recovery.ts';
import type { Random } from '../random.ts';
import { PATIENCE, type Fault, type Round } from './fault.ts';

const PROJECTIONS = ['account-summaries', 'transfer-summaries'];
const RESETTABLE = [...PROJECTIONS, 'statements', 'notifications'];
export const PROCESSORS: readonly string[] = [...RESETTABLE, 'transfer-saga'];

interface Status {
  readonly segments: readonly { id: number }[];
  readonly rebuilding?: boolean;
  readonly rebuildError?: string | null;
}

export function resize(random: Random, operation: 'split' | 'merge'): Fault {
  const name = random.pick(PROCESSORS);
  async function operate(round: Round): Promise<boolean> {
    const { segments } = await ask(round, random, 'GET', name);
    const possible = segments.length === 1 ? 'split' : operation;
    await ask(round, random, 'POST', `${name}/segments/${random.pick(segments).id}/${possible}`);
    return possible === operation;
  }
  return { targets: [name], inflict: (round) => until(() => operate(round), PATIENCE) };
}

export function reset(random: Random): Fault {
  const name = random.pick(RESETTABLE);
  const isOver = ({ processors }: Sample) =>
    !processors.some((one) => one.replaying && declaredName(one.name) === name);
  return {
    targets: [name],
    async inflict(round) {
      const replay = { start: performance.now(), end: Infinity };
      await until(() => ask(round, random, 'POST', `${name}/reset`), PATIENCE);
      if (name !== 'account-summaries') return;
      round.replays.push(replay);
      void round.progress.when(isOver, 3_600_000).then((time) => (replay.end = time));
    },
  };
}

/** It lasts until the second table has been switched in. */
export function rebuild(random: Random): Fault {
  const name = random.pick(PROJECTIONS);
  return {
    // The first release rules a rebuild out, and a second shape's would be left behind by its rollback.
    targets: [name, 'projection tables'],
    async inflict(round) {
      await until(() => ask(round, random, 'POST', `${name}/rebuild`), PATIENCE);
      const { rebuildError } = await until(async () => {
        const status = await ask(round, random, 'GET', name);
        return !status.rebuilding && status;
      }, PATIENCE);
      if (rebuildError) throw new Error(`The rebuild of ${name} failed: ${rebuildError}`);
    },
  };
}

// An operator whose request meets another fault asks again, so each request goes to a random node.
async function ask({ cluster }: Round, random: Random, method: string, path: string) {
  const response = await fetch(`${random.pick(cluster.nodes).adminUrl}/admin/processors/${path}`, {
    method,
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
    signal: AbortSignal.timeout(15_000),
  });
  if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
  return (await response.json()) as Status;
}
