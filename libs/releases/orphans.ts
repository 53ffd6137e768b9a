import type { Database, Execute } from '#database/internal';
import { FrameworkError, refused } from '#messaging/internal';
import type { Telemetry } from '#telemetry';
import type { Deployment } from './deployment.ts';
import type { Releases } from './releases.ts';

/** The signal that an operator has moved or retired an orphan. */
export const ORPHAN_SETTLED = 'orphan-settled';

/** Stored work that can lose its definition. docs/operations/changing-a-service.md lists the kinds. */
export const orphanKinds = [
  'processor',
  'component',
  'saga-version',
  'message',
  'entity',
  'definition',
  'rows',
] as const;

/** Stored work that no live node defines, of one kind and name. */
export interface Orphan {
  readonly kind: (typeof orphanKinds)[number];
  readonly name: string;
  /** What is stored, and why it waits. */
  readonly description: string;
  /** Whether it can be given another name, rather than only be retired. */
  readonly movable: boolean;
}

/** One lib's part of an orphan, with the ways to settle that part. */
export interface OrphanPart extends Omit<Orphan, 'movable'> {
  readonly retire: () => Promise<unknown>;
  readonly move?: ((to: string) => Promise<unknown>) | undefined;
}

/** Finds the orphans in one lib's tables. Their actions run through the same `execute`. */
export type OrphanFinder = (deployment: Deployment, execute: Execute) => Promise<OrphanPart[]>;

/** Reports stored work that no live node defines, and lets an operator move or retire it. */
export class Orphans {
  readonly #database: Database;
  readonly #releases: Releases;
  readonly #finders: readonly OrphanFinder[];
  readonly #telemetry: Telemetry;
  #warnedOf = new Set<string>();

  constructor(
    database: Database,
    releases: Releases,
    finders: readonly OrphanFinder[],
    telemetry: Telemetry,
  ) {
    this.#database = database;
    this.#releases = releases;
    this.#finders = finders;
    this.#telemetry = telemetry;
    const help = 'Names under which work is stored that no live node defines.';
    const gauge = telemetry.metrics.gauge('myelin_orphans', help, ['kind']);
    telemetry.metrics.beforeScrape([gauge], async () => {
      const all = await this.list();
      for (const kind of orphanKinds) {
        gauge.set({ kind }, all.filter((one) => one.kind === kind).length);
      }
    });
  }

  async list(): Promise<Orphan[]> {
    const parts = await this.#find(await this.#releases.refresh(), this.#database.pool.read);
    const orphans = new Map<string, Orphan>();
    for (const { kind, name, description, move } of parts) {
      const known = orphans.get(`${kind} ${name}`);
      orphans.set(`${kind} ${name}`, {
        kind,
        name,
        description: known ? `${known.description} ${description}` : description,
        movable: move !== undefined,
      });
    }
    return [...orphans.values()];
  }

  /** Logs a warning for each orphan that was not there the last time. */
  async warn(): Promise<void> {
    const warnedOf = new Set<string>();
    for (const { kind, name, description } of await this.list()) {
      warnedOf.add(`${kind} ${name}`);
      if (this.#warnedOf.has(`${kind} ${name}`)) continue;
      this.#telemetry.log.warn(
        { orphan: { kind, name } },
        `Stored work is orphaned (${kind} ${name}). ${description} Deploy its code again, or move or retire it in the console.`,
      );
    }
    this.#warnedOf = warnedOf;
  }

  /** Gives the work up for good. */
  retire(kind: Orphan['kind'], name: string): Promise<void> {
    return this.#settle(kind, name, ({ retire }) => retire());
  }

  /** Gives the work to the live definition that is named `to`. */
  move(kind: Orphan['kind'], name: string, to: string): Promise<void> {
    return this.#settle(kind, name, ({ move }) => {
      if (!move) throw refused(`An orphan of the kind ${kind} can only be retired.`);
      return move(to);
    });
  }

  async #settle(kind: Orphan['kind'], name: string, act: (part: OrphanPart) => Promise<unknown>) {
    await this.#releases.exclusively(async (execute, deployment) => {
      const all = await this.#find(deployment, execute);
      const parts = all.filter((part) => part.kind === kind && part.name === name);
      // The processor of a derived table may be stored under a longer name than its projection's.
      const isDefined =
        deployment.hasProcessor(name) ||
        (parts.length === 0 && deployment.processorsWith(name).some((one) => one.includes('@')));
      if (kind === 'processor' && isDefined) {
        throw refused(`A live node defines ${name}. Deploy a release without it first.`);
      }
      if (parts.length === 0)
        throw new FrameworkError('not-found', `No ${kind} ${name} is orphaned.`);
      const unrecorded = deployment.nodes.find(({ definitions }) => !definitions);
      if (unrecorded) {
        throw refused(`The node ${unrecorded.id} records no definitions, and may have this one.`);
      }
      for (const part of parts) await act(part);
    });
    this.#database.signals.send(ORPHAN_SETTLED);
  }

  async #find(deployment: Deployment, execute: Execute): Promise<OrphanPart[]> {
    const parts: OrphanPart[] = [];
    for (const find of this.#finders) parts.push(...(await find(deployment, execute)));
    return parts;
  }
}
