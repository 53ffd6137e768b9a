import { setTimeout as pause } from 'node:timers/promises';
import { runSql } from '../../../support/postgres.ts';
import { until } from '../../../support/until.ts';
import { NODES } from '../cluster/cluster.ts';
import type { Random } from '../random.ts';
import { nodeTarget, PATIENCE, type Fault, type Round } from './fault.ts';

/** How long a release serves on all the nodes that get it, before it is taken back. */
const SERVE_MS = 1500;
const ALL_NODES = Array.from({ length: NODES }, (_, index) => index);

/** Rolls every node back to the first release, one at a time, and then deploys today's again. */
export function rollBackAndDeploy(random: Random): Fault {
  const [back, forth] = [random.shuffled(ALL_NODES), random.shuffled(ALL_NODES)];
  return {
    targets: ['release', 'projection tables'],
    async inflict(round) {
      const { firstRelease, today } = round.cluster.builds;
      await deploy(round, back, firstRelease!);
      await pause(SERVE_MS);
      await deploy(round, forth, today);
    },
  };
}

/** Deploys a second shape of the account summaries to some nodes or all, and rolls it back. */
export function releaseProjection(random: Random): Fault {
  const nodes = someNodes(random);
  return {
    targets: ['release', 'projection tables'],
    detail: `${nodes.length} of ${NODES} nodes`,
    async inflict(round) {
      const { secondProjection, today } = round.cluster.builds;
      await deploy(round, nodes, secondProjection);
      await untilRow(
        round,
        `select from bank.processors where name like '%-summaries@%' and serves`,
      );
      await pause(SERVE_MS);
      await deploy(round, nodes, today);
      // The first release may come next, and it writes through the view.
      await untilRow(
        round,
        `select from information_schema.columns
         where table_schema = 'bank' and table_name = 'account_summaries'
         having not bool_or(column_name = 'credits')`,
      );
    },
  };
}

/** Deploys version 2 of the saga to some nodes or all, and rolls it back once its sagas have ended. */
export function releaseSaga(random: Random): Fault {
  const nodes = someNodes(random);
  return {
    targets: ['release'],
    detail: `${nodes.length} of ${NODES} nodes`,
    async inflict(round) {
      const { secondSaga, today } = round.cluster.builds;
      await deploy(round, nodes, secondSaga);
      await untilRow(round, 'select from bank.sagas where version = 2');
      await pause(SERVE_MS);
      await deploy(round, nodes.slice(1), today);
      await round.targets.hold([nodeTarget(nodes[0]!)], () => replaceLastNode(round, nodes[0]!));
    },
  };
}

// A saga of version 2 waits for a node of that version, so the last such node stays until none runs.
async function replaceLastNode(round: Round, index: number): Promise<void> {
  const { cluster, traffic } = round;
  const node = cluster.nodes[index]!;
  const later = 'select from bank.sagas where version = 2';
  traffic.transfersPaused = true;
  for (;;) {
    await untilRow(
      round,
      `select where not exists (${later})
         and (select min(position) from bank.segments where processor = 'transfer-saga')
           >= (select max(position) from bank.events where type = 'TransferRequested')`,
    );
    await node.replaceWith(cluster.builds.today);
    // A request that was under way may have started one more, which then needs its release again.
    const left = await until(() => runSql(cluster.postgres.url, later), PATIENCE);
    if (left.length === 0) break;
    await node.replaceWith(cluster.builds.secondSaga);
  }
  traffic.transfersPaused = false;
}

async function deploy({ cluster, targets }: Round, nodes: readonly number[], entry: string) {
  for (const index of nodes) {
    await targets.hold([nodeTarget(index)], () => cluster.nodes[index]!.replaceWith(entry));
  }
}

function untilRow({ cluster }: Round, query: string): Promise<unknown> {
  return until(async () => {
    if ((await runSql(cluster.postgres.url, query)).length > 0) return;
    throw new Error(`There is still no row for: ${query}`);
  }, PATIENCE);
}

function someNodes(random: Random): number[] {
  return random.shuffled(ALL_NODES).slice(0, random.between(1, NODES));
}
