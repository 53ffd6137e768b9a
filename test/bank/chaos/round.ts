import { until } from '../../support/until.ts';
import { audit, auditPosts, type Findings } from './audit.ts';
import { checkErasures } from './checks/erasures.ts';
import { checkLinearizable, checkUnknownOutcomes } from './checks/linearizable.ts';
import { LogIndex } from './checks/log-index.ts';
import { checkMinPositions, checkMonotonicReads } from './checks/reads.ts';
import { checkSubscriptions, isBehind } from './checks/reads.ts';
import { checkRecoveries } from './checks/recovery.ts';
import { checkRewards } from './checks/rewards.ts';
import { startClients } from './clients/clients.ts';
import { cachedFirstRelease } from './cluster/builds.ts';
import { withCluster, type Cluster } from './cluster/cluster.ts';
import { gatherEvidence, gatherRewards, subjectsWithKeys } from './evidence.ts';
import type { Round } from './faults/fault.ts';
import { KIND_NAMES, planFaults, ROLLBACK, type PlannedFault } from './faults/kinds.ts';
import { inflictFaults } from './faults/schedule.ts';
import { Targets } from './faults/targets.ts';
import type { Plant } from './plants.ts';
import { ProgressSampler } from './progress.ts';
import { randomFor } from './random.ts';
import { summarise } from './summary.ts';
import { Traffic } from './traffic.ts';

const ACCOUNTS = 8;
/** Low, so that withdrawals are refused from the start. */
const OPENING_BALANCE = 500;
/** Before the first fault, so that even the shortest round has a history worth checking. */
const FIRST_COMMANDS = 300;
const SETTLE_MS = 90_000;

/** What a round is run with. */
export interface RoundOptions {
  readonly seed: number;
  readonly faults: number;
  readonly plant: Plant | undefined;
  /** An empty folder for the builds, the database and the logs. */
  readonly folder: string;
  readonly report: (line: string) => void;
}

interface Plan {
  readonly faults: readonly PlannedFault[];
  readonly firstRelease?: string;
  /** Says which kind is left out, and why. */
  readonly skipped?: string;
}

/** Runs traffic and faults together, lets the bank finish its work, and audits it. */
export async function runRound(options: RoundOptions): Promise<Findings> {
  const plan = await makePlan(options);
  return withCluster({ ...options, firstRelease: plan.firstRelease }, async (cluster) => {
    const progress = new ProgressSampler(cluster.postgres.url);
    return play(cluster, progress, plan, options).finally(() => progress.close());
  });
}

async function makePlan({ seed, faults: count, report }: RoundOptions): Promise<Plan> {
  const faults = planFaults(seed, count);
  if (!faults.some(({ kind }) => kind === ROLLBACK)) return { faults };
  try {
    return { faults, firstRelease: await cachedFirstRelease(report) };
  } catch (error) {
    const others = KIND_NAMES.filter((kind) => kind !== ROLLBACK);
    const skipped = `SKIPPED ${ROLLBACK}: ${(error as Error).message}`;
    report(skipped);
    return { faults: planFaults(seed, count, others), skipped };
  }
}

async function play(
  cluster: Cluster,
  progress: ProgressSampler,
  plan: Plan,
  { seed, report }: RoundOptions,
): Promise<Findings> {
  const { nodes, rewards, webhook, postgres } = cluster;
  const urls = nodes.map(({ url }) => url);
  const traffic = new Traffic(urls, ACCOUNTS);
  await traffic.open(OPENING_BALANCE);
  const clients = startClients(urls, traffic, seed);
  const { history } = clients;
  await until(() => traffic.exchanges.length >= FIRST_COMMANDS, { timeoutMs: SETTLE_MS });

  const targets = new Targets();
  const round: Round = { cluster, traffic, progress, targets, erasures: [], replays: [] };
  const inflicted = await inflictFaults(round, plan.faults, randomFor(seed, 'pauses'), (line) =>
    report(`${line} (${traffic.exchanges.length} commands)`),
  );
  await clients.stopRequests();

  report('Waiting for the bank to finish its work.');
  const evidence = await gatherEvidence(postgres.url, SETTLE_MS);
  const received = await gatherRewards(postgres.url, SETTLE_MS);
  const log = new LogIndex(evidence.log);
  // A subscriber that stays behind is a finding of the audit, rather than an error here.
  await until(() => !history.subscriptions.some((one) => isBehind(log, one))).catch(() => false);
  const subscriptionFindings = checkSubscriptions(log, history);
  await clients.stopSubscribers();

  report(`\n${summarise({ round, inflicted, history, log, evidence, received })}\n`);
  if (plan.skipped) report(plan.skipped);
  return {
    linearizable: checkLinearizable(log, history),
    'an unknown outcome happened once or not at all': checkUnknownOutcomes(log, history),
    'Min-Event-Position held': checkMinPositions(log, history),
    'no read goes back in time': checkMonotonicReads(log, history, round.replays),
    'subscribers miss nothing unannounced': subscriptionFindings,
    'the bank recovers from each fault': checkRecoveries([
      ...inflicted.afterBursts,
      ...inflicted.afterFaults,
    ]),
    ...audit(evidence, traffic.exchanges),
    'webhooks arrive in order for each account': auditPosts(evidence.log, webhook.posts),
    'rewards counts each deposit once': checkRewards(evidence.log, received),
    'erased data stays erased': checkErasures(round.erasures, await subjectsWithKeys(postgres.url)),
    'no request meets an internal error': traffic.surprises,
    'no process ends by itself': [...nodes, rewards].flatMap(({ crashes }) => crashes),
  };
}
