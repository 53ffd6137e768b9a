import type { Database, Execute } from '#database/internal';
import type { Deployment, LiveNode, RecordedDefinition } from '#releases/internal';
import { areLevel, sharesOf } from '#sources/internal';
import { revokeClaims, type SegmentState, type TokenStore } from '../claims/token-store.ts';
import { isResequenced } from './outline.ts';
import { beginTerm } from './terms.ts';

/** How a segment's error starts when its work waits for another release. */
export const WAITS_FOR_RELEASE = 'Waits for another release.';

/** What a node knows of one processor at a heartbeat. */
export interface ProcessorView {
  readonly processor: string;
  readonly deployment: Deployment;
  /** The fingerprint of the definition in charge, if there is one yet. */
  readonly inCharge: string | null;
  readonly segments: readonly SegmentState[];
}

/** The fingerprint of the definition in charge of each processor. */
export async function definitionsInCharge(execute: Execute): Promise<Map<string, string | null>> {
  const { rows } = await execute<{ name: string; definition: string | null }>(
    'select name, definition from processors',
  );
  return new Map(rows.map(({ name, definition }) => [name, definition]));
}

/** The positions that these segments stand at. A merged one may stand at several. */
export function positionsOf(segments: readonly SegmentState[]): number[] {
  return segments.flatMap(({ token }) => token.shares.map(({ position }) => position));
}

/** The other nodes that share a processor's segments with one that has this definition. */
export function peersOf({ processor, deployment }: ProcessorView, node: string): LiveNode[] {
  const own = deployment.own('processor', processor)?.fingerprint ?? '';
  return deployment
    .runnersOf(processor)
    .filter(({ id, definitions }) => id !== node && (definitions?.includes(own) ?? true));
}

/** Whether all other nodes that would run a processor sequence it otherwise than this one. */
export function isLastBeforeResequencing(
  deployment: Deployment,
  processor: string,
  node: string,
): boolean {
  const own = deployment.own('processor', processor);
  const others = deployment.live(
    'processor',
    processor,
    deployment.runnersOf(processor).filter(({ id }) => id !== node),
  );
  return others.length > 0 && others.every((other) => own && isResequenced(own, other));
}

/**
 * Whether segments that this node's definition is in charge of are not level, or may yet move. One that
 * has an owner may, even if that node is stopping: its last batch can still commit.
 */
export function mayEndUneven({
  processor,
  deployment,
  inCharge,
  segments,
}: ProcessorView): boolean {
  if (inCharge !== deployment.own('processor', processor)?.fingerprint) return false;
  if (segments.some(({ owner }) => owner !== null)) return true;
  const isPaused = segments.every(({ withheld }) => withheld);
  return !isPaused && !areLevel(segments.flatMap(({ token }) => sharesOf(token)));
}

/**
 * Decides which definition works on a processor. One at a time is in charge: its nodes hand their
 * segments over when another is preferred, and that one takes charge once they have.
 */
export class Succession {
  readonly #database: Database;
  readonly #tokens: TokenStore;

  constructor(database: Database, tokens: TokenStore) {
    this.#database = database;
    this.#tokens = tokens;
  }

  /** Whether this node should hold segments now. It takes charge if that is its to do. */
  async mayWork(view: ProcessorView): Promise<boolean> {
    const { processor, deployment, inCharge, segments } = view;
    const own = deployment.own('processor', processor);
    const preferred = deployment.preferred(processor);
    if (!own || !preferred || segments.length === 0) return false;
    const isPreferred = preferred.fingerprint === own.fingerprint;
    if (inCharge === own.fingerprint) return isPreferred || !canSucceed(own, preferred, segments);
    const outgoing = deployment.get(inCharge);
    if (!isPreferred || (outgoing && !haveHandedOver(view))) return false;
    if (canSucceed(outgoing, own, segments)) return this.#takeCharge(view, own);
    const levelling = deployment.live('processor', processor, deployment.runnersOf(processor));
    if (!levelling.some(({ fingerprint }) => fingerprint === inCharge)) await this.#report(view);
    return false;
  }

  // On the connection that renews claims, so it gives up rather than wait for a row.
  #takeCharge(view: ProcessorView, own: RecordedDefinition): Promise<boolean> {
    const { processor, deployment, inCharge } = view;
    const outgoing = deployment.get(inCharge);
    return this.#database.control.transaction(async (execute) => {
      const { rows } = await execute<{ awaited: string[] | null }>(
        `select awaited from processors where name = $1 and definition is not distinct from $2
         for no key update skip locked`,
        [processor, inCharge],
      );
      if (!rows[0]) return false;
      const locked = await execute(
        'select from segments where processor = $1 for update skip locked',
        [processor],
      );
      const segments = await this.#tokens.segments([processor], execute);
      // The first definition follows no other, so a segment that is in use is no obstacle.
      if (outgoing) {
        if (locked.rowCount !== segments.length) return false;
        if (!haveHandedOver({ ...view, segments })) return false;
        if (!canSucceed(outgoing, own, segments)) return false;
        // A frozen node's claim has lapsed, but its batch could still commit.
        await revokeClaims(execute, processor);
      }
      const all = deployment.all('processor', processor);
      const awaited = awaitedAfter(outgoing, own, rows[0].awaited ?? [], all);
      await beginTerm(
        execute,
        processor,
        { definition: own.fingerprint, awaited },
        positionsOf(segments),
      );
      return true;
    });
  }

  async #report({ processor, segments }: ProcessorView): Promise<void> {
    const error = `${WAITS_FOR_RELEASE} The sequencing of ${processor} has changed while its segments stand at different positions, so events would be skipped or repeated. Start one node of the release before, and stop it in good order: it levels them.`;
    if (segments.every((segment) => segment.error === error)) return;
    await this.#database.control.write(
      `update segments set error = $2 where processor = $1 and id in (
         select id from segments where processor = $1 for update skip locked)`,
      [processor, error],
    );
  }
}

// A fix that follows a rollback is later than the release that was rolled back, but does not replace
// it. So what was kept for that release goes on being kept, until a definition takes all of it.
export function awaitedAfter(
  outgoing: RecordedDefinition | undefined,
  incoming: RecordedDefinition,
  awaited: readonly string[],
  all: readonly RecordedDefinition[],
): string[] {
  return all
    .filter(
      ({ fingerprint, rank }) =>
        awaited.includes(fingerprint) || rank > (outgoing?.rank ?? Infinity),
    )
    .filter(({ takes }) => takes.some((work) => !incoming.takes.includes(work)))
    .map(({ fingerprint }) => fingerprint);
}

/** An event that moves to another segment is skipped if that is ahead, and repeated if it is behind. */
export function canSucceed(
  outgoing: RecordedDefinition | undefined,
  incoming: RecordedDefinition,
  segments: readonly SegmentState[],
): boolean {
  if (!outgoing || outgoing.retired || !isResequenced(outgoing, incoming)) return true;
  return areLevel(segments.flatMap(({ token }) => sharesOf(token)));
}

// A node of format version 1 records no definitions and never hands over, so it is not waited for.
function haveHandedOver({ deployment, segments }: ProcessorView): boolean {
  return !deployment.nodes.some(
    ({ id, definitions }) => definitions && segments.some(({ owner }) => owner === id),
  );
}
