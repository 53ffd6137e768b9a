import { setTimeout as pause } from 'node:timers/promises';
import { until } from '../../../support/until.ts';
import { checkRecoveries, type Recovery } from '../checks/recovery.ts';
import { NODES } from '../cluster/cluster.ts';
import type { Random } from '../random.ts';
import { measureRecovery } from '../recovery.ts';
import { nodeTarget, PATIENCE, type Round } from './fault.ts';
import type { PlannedFault } from './kinds.ts';
import { PROCESSORS } from './processors.ts';

const FAULTS_PER_BURST = 25;
const COMMANDS_BETWEEN_FAULTS = 10;
/** How far down the plan the round looks for a fault whose targets are free. */
const LOOK_AHEAD = 100;

// Not `release`: a deploy stops at its next node, and the bank must recover with two releases too.
const DISRUPTIVE = [
  ...Array.from({ length: NODES }, (_, index) => nodeTarget(index)),
  ...PROCESSORS,
  ...['postgres', 'locks'],
];

/** What was inflicted, and how the bank recovered. */
export interface Inflicted {
  readonly counts: Map<string, number>;
  /** After each fault, while later ones go on. */
  readonly afterFaults: Recovery[];
  /** After each burst of faults, with no other until the bank has recovered. */
  readonly afterBursts: Recovery[];
}

/** Inflicts the planned faults in overlapping bursts. It stops early if the bank does not recover. */
export async function inflictFaults(
  round: Round,
  plan: readonly PlannedFault[],
  random: Random,
  report: (line: string) => void,
): Promise<Inflicted> {
  const { targets } = round;
  const inflicted: Inflicted = { counts: new Map(), afterFaults: [], afterBursts: [] };
  const { counts, afterFaults, afterBursts } = inflicted;
  const waiting = [...plan];
  const running: Promise<unknown>[] = [];
  const errors: unknown[] = [];

  async function inflict(fault: PlannedFault, name: string): Promise<void> {
    await targets.hold(fault.targets, () => fault.inflict(round));
    counts.set(fault.kind, (counts.get(fault.kind) ?? 0) + 1);
    afterFaults.push(await measureRecovery(round, name, fault.node ?? 'any'));
  }

  const isStuck = () => errors.length > 0 || checkRecoveries(afterBursts).length > 0;
  while (waiting.length > 0 && !isStuck()) {
    const index = waiting.slice(0, LOOK_AHEAD).findIndex((one) => targets.areFree(one.targets));
    if (index < 0) {
      await pause(20);
      continue;
    }
    const fault = waiting.splice(index, 1)[0]!;
    const number = plan.length - waiting.length;
    const name = `fault ${number} (${fault.kind})`;
    const where = [fault.targets[0], fault.detail].filter(Boolean).join(', ');
    report(`${number}/${plan.length} ${fault.kind}: ${where}`);
    running.push(
      inflict(fault, name).catch((cause: unknown) =>
        errors.push(new Error(`The ${name} did not end.`, { cause })),
      ),
    );
    if (number % FAULTS_PER_BURST === 0 || waiting.length === 0) {
      const measure = () => measureRecovery(round, `the burst up to ${name}`, 'every');
      afterBursts.push(await targets.hold(DISRUPTIVE, measure));
    } else await untilNextFault(round, random);
  }
  await Promise.all(running);
  if (errors.length > 0) throw errors[0];
  return inflicted;
}

// A fault proves little if it meets a bank that is down already, so most wait for it to be at work.
async function untilNextFault({ traffic: { exchanges } }: Round, random: Random): Promise<void> {
  await pause(random.between(100, 400));
  if (random.chance(0.25)) return;
  const before = exchanges.length;
  const stored = () => exchanges.slice(before).filter(({ status }) => status < 300).length;
  // A bank that stays down is a finding of the recovery check, rather than an error here.
  await until(() => stored() >= COMMANDS_BETWEEN_FAULTS, PATIENCE).catch(() => false);
}
