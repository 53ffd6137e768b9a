import type { Interval } from '../history.ts';

/** Far above any timeout of the product, so that a slow machine does not fail the check. */
export const RECOVERY_LIMIT_MS = 60_000;

/** Where one stored processor's segments stand. `name` has a suffix for a table of a later shape. */
export interface ProcessorProgress {
  readonly name: string;
  readonly lowest: number;
  readonly highest: number;
  readonly replaying: boolean;
}

/** One look at the database. */
export interface Sample extends Interval {
  readonly head: number;
  readonly processors: readonly ProcessorProgress[];
}

/** How long the bank took to work again after something. A time is infinite if it never did. */
export interface Recovery {
  readonly after: string;
  readonly commandsMs: number;
  readonly processorsMs: number;
}

/** Tells from successive samples when every processor has moved. */
export class Movement {
  readonly #furthest = new Map<string, number>();
  readonly #moved = new Set<string>();

  /**
   * Whether all have moved by this sample. One has when its slowest segment is at the head, or past
   * where its furthest stood in an earlier sample. So a single stuck segment holds it back, and a
   * replay counts as movement. Either table of a projection will do, as only one may have a node.
   */
  add({ head, processors }: Sample): boolean {
    for (const { name, lowest, highest } of processors) {
      const furthest = this.#furthest.get(name) ?? Infinity;
      if (lowest >= head || lowest > furthest) this.#moved.add(declaredName(name));
      this.#furthest.set(name, Math.min(furthest, highest));
    }
    return processors.every(({ name }) => this.#moved.has(declaredName(name)));
  }
}

/** A processor's name without the suffix of a table's shape. */
export function declaredName(storedName: string): string {
  return storedName.split('@')[0]!;
}

/** Commands must succeed and processors move within the limit. */
export function checkRecoveries(recoveries: readonly Recovery[]): string[] {
  const late = `${RECOVERY_LIMIT_MS / 1000} s after`;
  return recoveries.flatMap(({ after, commandsMs, processorsMs }) => [
    ...(commandsMs > RECOVERY_LIMIT_MS ? [`no command had succeeded ${late} ${after}`] : []),
    ...(processorsMs > RECOVERY_LIMIT_MS ? [`a processor had not moved ${late} ${after}`] : []),
  ]);
}

/** The median and the worst of both times, in words. */
export function describeRecoveries(recoveries: readonly Recovery[]): string {
  if (recoveries.length === 0) return 'not measured';
  const commands = figures(recoveries.map(({ commandsMs }) => commandsMs));
  const processors = figures(recoveries.map(({ processorsMs }) => processorsMs));
  return `commands succeed: ${commands}; processors move: ${processors}`;
}

function figures(times: readonly number[]): string {
  const sorted = times.toSorted((a, b) => a - b);
  const median = (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
  const shown = (ms: number) =>
    ms > RECOVERY_LIMIT_MS ? `over ${RECOVERY_LIMIT_MS} ms` : `${Math.round(ms)} ms`;
  return `median ${shown(median)}, worst ${shown(sorted.at(-1)!)}`;
}
