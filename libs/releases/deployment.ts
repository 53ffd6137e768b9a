import { fingerprintOf, type Definition, type RecordedDefinition } from './definition.ts';

type Kind = Definition['kind'];

/** The work that a node does without being asked. */
export interface Duties {
  /** The processors that it would run. */
  readonly runs: readonly string[];
  /** Whether it delivers scheduled messages. */
  readonly delivers: boolean;
}

/** A node whose heartbeat has not run out. */
export interface LiveNode extends Duties {
  readonly id: string;
  /** The fingerprints of its definitions. Null for a node of format version 1, which records none. */
  readonly definitions: readonly string[] | null;
}

/** The same for all nodes that have these definitions. */
export function releaseOf(fingerprints: readonly string[]): string {
  return fingerprintOf(fingerprints.toSorted());
}

/** Which nodes live, and what every release has defined, as this node saw it at one time. */
export class Deployment {
  readonly nodes: readonly LiveNode[];
  readonly #recorded: ReadonlyMap<string, RecordedDefinition>;
  readonly #own: readonly RecordedDefinition[];

  /** `recorded` is by fingerprint, in the order of rank. */
  constructor(
    nodes: readonly LiveNode[],
    recorded: ReadonlyMap<string, RecordedDefinition>,
    own: readonly RecordedDefinition[],
  ) {
    this.nodes = nodes;
    this.#recorded = recorded;
    this.#own = own;
  }

  /** The release of the nodes that deliver scheduled messages, unless they differ. */
  get deliveringRelease(): string | undefined {
    const [release, ...others] = new Set(
      this.nodes.flatMap(({ delivers, definitions }) =>
        delivers && definitions ? releaseOf(definitions) : [],
      ),
    );
    return others.length === 0 ? release : undefined;
  }

  /** This node's definition. */
  own(kind: Kind, name: string): RecordedDefinition | undefined {
    return this.#own.find((one) => one.kind === kind && one.name === name);
  }

  get(fingerprint: string | null): RecordedDefinition | undefined {
    return this.#recorded.get(fingerprint ?? '');
  }

  /** Every definition that this part has had, in the order of rank. */
  all(kind: Kind, name: string): RecordedDefinition[] {
    return [...this.#recorded.values()].filter((one) => one.kind === kind && one.name === name);
  }

  /** Those that came after this node's, live or rolled back, unless they are retired. */
  later(kind: Kind, name: string): RecordedDefinition[] {
    const own = this.own(kind, name);
    return this.all(kind, name).filter((one) => own && !one.retired && byAge(own, one) < 0);
  }

  /** Those that live nodes have. */
  live(kind: Kind, name: string, nodes = this.nodes): RecordedDefinition[] {
    return this.all(kind, name).filter(({ fingerprint }) =>
      nodes.some(({ definitions }) => definitions?.includes(fingerprint)),
    );
  }

  /** The nodes that would run a processor. */
  runnersOf(processor: string): LiveNode[] {
    return this.nodes.filter(({ runs }) => runs.includes(processor));
  }

  /** Whether a live node is known to have a processor of this name. */
  hasProcessor(name: string): boolean {
    return this.runnersOf(name).length > 0 || this.live('processor', name).length > 0;
  }

  isOnEveryNode(processor: string): boolean {
    return this.nodes.every((node) => this.live('processor', processor, [node]).length > 0);
  }

  /** The processors of live nodes that have a component of this name. */
  processorsWith(component: string): string[] {
    const live = this.nodes
      .flatMap(({ definitions }) => definitions ?? [])
      .map((one) => this.get(one));
    return live.flatMap((one) =>
      one?.kind === 'processor' && one.takes.includes(component) ? one.name : [],
    );
  }

  /**
   * The definition that should run a processor: of those that nodes would run, the latest that no
   * other outdoes by taking all that it takes and more. Every node works out the same one.
   */
  preferred(processor: string): RecordedDefinition | undefined {
    const rivals = this.live('processor', processor, this.runnersOf(processor));
    return rivals
      .filter((one) => !rivals.some((other) => outdoes(other, one)))
      .sort(byAge)
      .at(-1);
  }
}

function byAge(a: RecordedDefinition, b: RecordedDefinition): number {
  return (a.version ?? 0) - (b.version ?? 0) || a.rank - b.rank;
}

function outdoes(a: Definition, b: Definition): boolean {
  if ((a.version ?? 0) < (b.version ?? 0)) return false;
  return a.takes.length > b.takes.length && b.takes.every((work) => a.takes.includes(work));
}
