import { isOutage } from '#database/internal';
import { Decision, KeyTaken, type EventStore, type Units } from '#event-store/internal';
import type { Command, Principal, UnitOfWork } from '#messaging';
import { caller, hasCode, isRefusal, kindOfError, pause } from '#messaging/internal';
import { Handling, type Addressing } from '../handling.ts';
import type { Idempotency } from '../idempotency.ts';
import type { Reply } from '../reply.ts';
import { Attempt } from './attempt.ts';
import { Turn, type Mailboxes } from './mailbox.ts';
import { Restart } from './round.ts';

const YIELD_MS = 8;

/** After restarting this often because others have failed, a command has a round to itself. */
const MOST_RESTARTS = 5;

/** What all the commands of one bus are executed with. */
export interface ExecutionParts {
  readonly store: EventStore;
  readonly units: Units;
  readonly mailboxes: Mailboxes;
  /** How many races a command may lose. */
  readonly attempts: number;
  readonly timeoutMs: number;
  onConflict(command: Command): void;
  onRetry(command: Command): void;
}

/** One command to execute. */
export interface Job extends Addressing {
  readonly command: Command;
  readonly principal: Principal | undefined;
  readonly idempotency: Idempotency | undefined;
  /** It is refused if it brings personal data of a subject who has been erased. */
  readonly refusesErased: boolean;
  readonly handle: (unit: UnitOfWork, handling: Handling) => Promise<unknown>;
}

/** Takes a top-level command to a definite reply, trying again when it loses a race. */
export async function execute(parts: ExecutionParts, job: Job): Promise<Reply> {
  const { command, idempotency } = job;
  const recalled = idempotency && (await idempotency.recall());
  if (recalled) return recalled;
  const turn = new Turn(parts.mailboxes);
  try {
    for (let tries = 1, restarts = 0; ; parts.onRetry(command)) {
      try {
        return await run(parts, job, turn, tries);
      } catch (error) {
        if (error instanceof Restart) {
          const goesAlone = error.largestRound === Infinity && ++restarts >= MOST_RESTARTS;
          turn.largestRound = Math.min(turn.largestRound, goesAlone ? 1 : error.largestRound);
          continue;
        }
        // A repeat of this request may have got there first: to its idempotency key, or to a unique index.
        const overtaken = error instanceof KeyTaken || kindOfError(error) === 'bug';
        const earlier = overtaken ? await idempotency?.recall() : undefined;
        if (earlier) return earlier;
        if (!hasCode(error, 'concurrency-conflict')) throw error;
        parts.onConflict(command);
        if (tries >= parts.attempts) throw error;
        // Losing twice in a row means that another node is busy with this entity. Back off for it.
        if (tries > 1) await pause(tries * YIELD_MS * (0.5 + Math.random()));
        tries++;
      }
    }
  } finally {
    turn.end();
  }
}

async function run(parts: ExecutionParts, job: Job, turn: Turn, tries: number): Promise<Reply> {
  const { store, units, timeoutMs } = parts;
  const { command, principal, idempotency } = job;
  // The last try takes the append lock first. Else a node with the warmer cache could win for ever.
  const exclusive = tries > 1 && tries === parts.attempts;
  // Set at the start of `work`, which runs at once.
  let decision!: Decision, attempt!: Attempt, handling!: Handling, own!: UnitOfWork;
  const success = (result: unknown): Reply => ({
    result,
    position: decision.position,
    version: handling.subject?.currentVersion(),
  });
  const refused = (refusal: NonNullable<Reply['refusal']>): Reply => ({
    refusal,
    position: decision.position,
    version: handling.subject?.version,
  });

  async function work(unit: UnitOfWork): Promise<unknown> {
    decision = Decision.of((own = unit));
    attempt = new Attempt(unit, store, turn, tries > 1);
    handling = new Handling(unit, job);
    // Leave the mailbox before hooks run: a hook that sends this entity a command would otherwise
    // queue behind the command that is waiting for the hook.
    unit.on('afterCommit', () => turn.end());
    if (principal) unit.set(caller, principal);
    if (exclusive) await units.excludeOthers(unit);
    const checking =
      job.refusesErased && store.vault.refuseErased(command.type.schema, command.payload, unit);
    const result = checking
      ? await whileChecking(checking, job.handle(unit, handling))
      : await job.handle(unit, handling);
    const record = idempotency && (await idempotency.recorder({ result }, unit));
    if (record) attempt.outcome = () => record(success(result));
    return result;
  }

  // A refusal or an error reveals state as a result does, and no append has checked the state that
  // it was based on. This has the store check it.
  async function confirm(refusal?: Reply['refusal']): Promise<void> {
    const record = refusal && (await idempotency?.recorder({ refusal }, own));
    attempt.outcome = refusal && record && (() => record(refused(refusal)));
    if (exclusive) {
      // What it read under the lock was true at the time, and need not be any longer.
      if (attempt.outcome)
        await store.append([], [], { outcome: attempt.outcome(), keys: decision.keys });
    } else if (attempt.outcome || decision.needsConfirming) await attempt.append([]);
  }

  try {
    return success(await units.run(command, work, { timeoutMs }));
  } catch (error) {
    if (isTimeout(error)) attempt.timedOut();
    if (isNoAnswer(error)) throw error;
    try {
      if (!isRefusal(error)) throw error;
      await confirm(error);
      return refused(error);
    } catch (failure) {
      // The handler's own error, or that of a refusal which cannot be stored.
      if (!isNoAnswer(failure)) await confirm();
      throw failure;
    }
  }
}

/** The handler's own answer comes first, if both fail. */
async function whileChecking(check: Promise<void>, handling: Promise<unknown>): Promise<unknown> {
  check.catch(() => undefined);
  const result = await handling;
  await check;
  return result;
}

// A lost race, an outage or a timeout says nothing about the state. Any other error may be the
// handler's verdict on it, even one with a code such as `rate-limited`.
function isNoAnswer(error: unknown): boolean {
  return hasCode(error, 'concurrency-conflict') || isOutage(error) || isTimeout(error);
}

function isTimeout(error: unknown): boolean {
  return hasCode(error, 'unavailable') && error.details?.reason === 'timeout';
}
