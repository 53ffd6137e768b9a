import type { Command, Exchange, History, Interval } from '../history.ts';
import { countWhile, type LogIndex } from './log-index.ts';

/** A command that was stored, or a refusal, with the place in the log at which it took effect. */
interface Operation extends Interval {
  readonly command: Command;
  readonly answer?: Exchange;
  readonly isStored: boolean;
  position: number;
}

/** From `end` on, the log is known to have reached `position`. */
type Sighting = Pick<Operation, 'end' | 'position'>;

/**
 * Checks that one serial order explains every answer, and keeps to real time.
 *
 * It needs no search, since the log is the order of the stored commands. Each refusal is placed at
 * the earliest state that justifies it and is not older than anything seen before it was sent. The
 * earliest leaves the most room for the operations that follow, so if any placement works, this does.
 */
export function checkLinearizable(log: LogIndex, history: History): string[] {
  const operations = operationsOf(log, history).sort((a, b) => a.start - b.start);
  const sightings = [...operations, ...observationsOf(log, history)].sort((a, b) => a.end - b.end);
  const ceilingAfter = ceilings(operations);
  const findings: string[] = [];
  let [floor, passed] = [0, 0];
  for (const operation of operations) {
    const { command, answer, start, end } = operation;
    for (; (sightings[passed]?.end ?? Infinity) < start; passed++) {
      floor = Math.max(floor, sightings[passed]!.position);
    }
    const name = `${command.kind} ${command.id}`;
    if (operation.isStored) {
      const { position } = operation;
      if (position <= floor) {
        findings.push(`${name} is stored at ${position}, and was sent after ${floor} was seen`);
      } else if (!isAllowed(log, operation)) {
        findings.push(`${name} is stored at ${position}, where it would have had another answer`);
      }
      continue;
    }
    const ceiling = ceilingAfter(end);
    const position = earliestJustification(log, answer!, floor, ceiling);
    if (position !== undefined) operation.position = position;
    else {
      const { code, balance } = answer!.body;
      const refusal = `${code}${balance === undefined ? '' : ` with a balance of ${balance}`}`;
      findings.push(`${name} got ${refusal}, which no state from ${floor} to ${ceiling} justifies`);
    }
  }
  const unstored = history.exchanges.filter((one) => one.status < 300 && !isStored(log, one));
  return [
    ...findings,
    ...unstored.map(({ kind, id }) => `${kind} ${id} was acknowledged, and is not stored`),
  ];
}

/** A command whose outcome stayed unknown must be stored once or not at all. */
export function checkUnknownOutcomes(log: LogIndex, { unknown }: History): string[] {
  return unknown
    .filter((one) => log.positionsOf(one).length > 1)
    .map((one) => {
      const name = `${one.kind} ${one.id}, sent ${one.hasKey ? 'with' : 'without'} a key,`;
      return `${name} is stored at [${log.positionsOf(one).join()}]`;
    });
}

function isStored(log: LogIndex, command: Command): boolean {
  return log.positionsOf(command).length > 0;
}

function operationsOf(log: LogIndex, { exchanges, unknown }: History): Operation[] {
  const stored = (command: Command & Interval, end: number, answer?: Exchange) =>
    log.positionsOf(command).map((position) => ({
      command,
      answer,
      start: command.start,
      end,
      position,
      isStored: true,
    }));
  return [
    ...exchanges.flatMap((one): Operation[] => {
      if (one.status < 300) return stored(one, one.end, one);
      // An outage or a lost race says nothing about the state.
      if (one.status >= 500 || one.body.code === 'concurrency-conflict') return [];
      const { start, end } = one;
      return [{ command: one, answer: one, start, end, position: 0, isStored: false }];
    }),
    // It may take effect at any time after its client has given up.
    ...unknown.flatMap((one) => stored(one, Infinity)),
  ];
}

function observationsOf(log: LogIndex, { reads, subscriptions }: History): Sighting[] {
  return [...reads, ...subscriptions.flatMap(({ seen }) => seen)].map((one) => ({
    end: one.end,
    position: log.stateOf(one)?.position ?? 0,
  }));
}

/** Gives, for a time, the furthest that the log can have come: short of each command sent later. */
function ceilings(byStart: readonly Operation[]): (time: number) => number {
  const stored = byStart.filter(({ isStored }) => isStored);
  const lowest = stored.map(({ position }) => position);
  for (let at = lowest.length - 2; at >= 0; at--) {
    lowest[at] = Math.min(lowest[at]!, lowest[at + 1]!);
  }
  return (time) => (lowest[countWhile(stored, ({ start }) => start <= time)] ?? Infinity) - 1;
}

function isAllowed(log: LogIndex, { command, answer, position }: Operation): boolean {
  const { kind, id, accountId } = command;
  if (kind === 'acceptance') return position < log.closedAt(id);
  if (accountId === undefined) return true;
  const { balance } = log.statesOf(accountId)[log.versionAt(accountId, position)]!;
  return (kind === 'deposit' || balance >= 0) && (!answer || answer.body.balance === balance);
}

function earliestJustification(
  log: LogIndex,
  { kind, id, accountId = '', amount = 0, body }: Exchange,
  floor: number,
  ceiling: number,
): number | undefined {
  if (kind === 'acceptance' && body.code === 'transfer-closed') {
    const position = Math.max(floor, log.closedAt(id));
    return Number.isFinite(position) && position <= ceiling ? position : undefined;
  }
  if (kind !== 'withdrawal' || body.code !== 'insufficient-funds') return undefined;
  const states = log.statesOf(accountId);
  for (let version = log.versionAt(accountId, floor); version < states.length; version++) {
    const { position, balance } = states[version]!;
    if (position > ceiling) break;
    if (balance === body.balance && balance < amount) return Math.max(floor, position);
  }
  return undefined;
}
