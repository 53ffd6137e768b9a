import { isOutage } from '#database/internal';
import { Decision, KeyTaken, LetDown, type EventStore, type Units } from '#event-store/internal';
import { caller, hasCode, isRefusal, kindOfError, pause } from '#messaging/internal';
import type { Command, Principal, UnitOfWork } from '#messaging';
import { Handling, type Addressing } from './handling.ts';
import type { Idempotency } from './idempotency.ts';
import type { Reply } from './reply.ts';
import { turn, Turn, type Queues } from './turns.ts';

const YIELD_MS = 8;

/** What every execution of one bus shares. */
export interface Stage {
  readonly store: EventStore;
  readonly units: Units;
  readonly queues: Queues;
  readonly attempts: number;
  readonly timeoutMs: number;
  onConflict(command: Command): void;
  onRetry(command: Command): void;
}

/** What one execution is given. */
export interface Job extends Addressing {
  readonly command: Command;
  readonly principal: Principal | undefined;
  readonly idempotency: Idempotency | undefined;
  readonly handle: (unit: UnitOfWork, handling: Handling) => Promise<unknown>;
}

/** Takes a top-level command to a definite reply, trying again when it loses a race. */
export async function execute(stage: Stage, job: Job): Promise<Reply> {
  const { command, idempotency } = job;
  const recalled = idempotency && (await idempotency.recall());
  if (recalled) return recalled;
  const place = new Turn(stage.queues);
  try {
    for (let runs = 0; ; runs++) {
      if (runs > 0) stage.onRetry(command);
      place.attempt++;
      try {
        return await attempt(stage, job, place);
      } catch (error) {
        if (error instanceof LetDown) {
          place.letDown();
          continue;
        }
        // A twin with the same key may have got there first: to the key, or to a unique index.
        const overtaken = error instanceof KeyTaken || kindOfError(error) === 'bug';
        const twin = overtaken ? await idempotency?.recall() : undefined;
        if (twin) return twin;
        if (!hasCode(error, 'concurrency-conflict')) throw error;
        stage.onConflict(command);
        if (place.attempt >= stage.attempts) throw error;
        // Twice in a row means a rival with a queue of its own. Taking turns beats racing it.
        if (place.attempt > 1) await pause(place.attempt * YIELD_MS * (0.5 + Math.random()));
      }
    }
  } finally {
    place.end();
  }
}

async function attempt(stage: Stage, job: Job, place: Turn): Promise<Reply> {
  const { store, units, timeoutMs } = stage;
  const { command, principal, idempotency } = job;
  // Plain retries would starve a node whose rival has the warmer cache.
  const exclusive = place.attempt > 1 && place.attempt === stage.attempts;
  let decision = new Decision();
  let handling: Handling | undefined;
  const success = (result: unknown): Reply => ({
    result,
    position: decision.position,
    version: handling?.subject?.currentVersion(),
  });

  async function work(unit: UnitOfWork): Promise<unknown> {
    decision = Decision.of(unit);
    handling = new Handling(unit, job);
    unit.set(turn, place);
    // Before any hook or listener. One that sent the entity a command would wait for itself.
    unit.on('afterCommit', () => place.end());
    if (principal) unit.set(caller, principal);
    if (exclusive) await units.excludeOthers(unit);
    const result = await job.handle(unit, handling);
    if (idempotency) decision.outcome = () => idempotency.record(success(result));
    return result;
  }

  try {
    return success(await units.run(command, work, { timeoutMs }));
  } catch (error) {
    place.withdraw();
    if (isNoAnswer(error)) throw error;
    await decision.awaitLeader();
    // The answer stores no event, so no append has checked the state that it was based on.
    const unconfirmed = decision.needsConfirming && !exclusive ? decision.conditions : [];
    const reply = isRefusal(error)
      ? { refusal: error, position: decision.position, version: handling?.subject?.version }
      : undefined;
    const outcome = reply && idempotency?.record(reply);
    if (outcome || unconfirmed.length > 0) await store.append([], unconfirmed, { outcome });
    if (reply) return reply;
    throw error;
  }
}

// A lost race, an outage or a timeout says nothing about the state. Any other error may be the
// handler's verdict on it, even one with a code such as `rate-limited`.
function isNoAnswer(error: unknown): boolean {
  if (hasCode(error, 'concurrency-conflict') || isOutage(error)) return true;
  return hasCode(error, 'unavailable') && error.details?.reason === 'timeout';
}
