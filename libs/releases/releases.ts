import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Database, Execute } from '#database/internal';
import { FrameworkError, sharedRead } from '#messaging/internal';
import { fingerprintOf, type Definition, type RecordedDefinition } from './definition.ts';
import { Deployment, releaseOf, type Duties, type LiveNode } from './deployment.ts';

// Each change to `myelin_definitions` takes the next revision. The fingerprint is compared too,
// since a restore can bring a revision's number back with other content.
const LIVE_NODES = `
  select (select revision || fingerprint from myelin_definitions order by revision desc limit 1) as revision,
         (select coalesce(json_agg(n order by id), '[]') from (
            select id, coalesce(runs, processors) as runs, coalesce(delivers, true) as delivers, definitions
            from nodes where expires_at > statement_timestamp()) n) as nodes`;

/** Retiring or moving stored work may have a million rows to change. */
const EXCLUSIVE_TIMEOUT_MS = 120_000;

/** Heartbeats come at least each second. */
const LAPSE_MS = 1500;

const NEXT_REVISION = '(select coalesce(max(revision), 0) + 1 from myelin_definitions)';

/** SQL for whether a live node delivers scheduled messages with other definitions than `node`, which is SQL too. */
export function anotherReleaseDelivers(node: string): string {
  return `exists (
    select from nodes where expires_at > now() and delivers
      and definitions <> (select definitions from nodes where id = ${node}))`;
}

/** What this node tells the others of its definitions, and what it knows of theirs. */
export class Releases {
  readonly node = `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
  readonly #database: Database;
  readonly #lifeMs: number;
  readonly #refresh: () => Promise<Deployment>;
  #declared: readonly RecordedDefinition[] = [];
  #duties: Duties = { runs: [], delivers: false };
  #recorded = { revision: null as string | null, all: new Map<string, RecordedDefinition>() };
  #deployment = new Deployment([], new Map(), []);
  #reads = { begun: 0, applied: 0 };
  /** The first and the last of the reads that have followed each other without a lapse. */
  #watched = { from: Infinity, until: -Infinity };

  /** A node counts as live for `lifeMs` after its last heartbeat. */
  constructor(database: Database, lifeMs: number) {
    this.#database = database;
    this.#lifeMs = lifeMs;
    this.#refresh = sharedRead(() => this.#read(database.pool.read));
  }

  /** As of the last heartbeat or refresh. */
  get deployment(): Deployment {
    return this.#deployment;
  }

  /**
   * Since when, by `performance.now()`, `deployment` has been kept up to date without a lapse. Infinity
   * during one, as after a freeze or while heartbeats fail.
   */
  get watchedSince(): number {
    const { from, until } = this.#watched;
    return performance.now() - until < LAPSE_MS ? from : Infinity;
  }

  /** The same on all nodes that have this node's definitions. */
  get release(): string {
    return releaseOf(this.#declared.map(({ fingerprint }) => fingerprint));
  }

  /** Whether the database knows all of this node's definitions. A restore can undo that. */
  get isRecorded(): boolean {
    return this.#declared.every(
      ({ fingerprint }) => this.#recorded.all.get(fingerprint)?.retired === false,
    );
  }

  /** Sets this node's definitions, and its duties. It stores nothing. */
  declare(definitions: readonly Definition[], duties: Duties): void {
    this.#declared = definitions.map(unrecorded);
    this.#duties = duties;
    this.#deployment = this.#deploymentOf([]);
  }

  /** Sets the components that have been added at runtime. The next heartbeat records them. */
  declareComponents(names: readonly string[]): void {
    const added = names.map((name) => unrecorded({ kind: 'component', name, takes: [], code: {} }));
    this.#declared = [...this.#declared.filter(({ kind }) => kind !== 'component'), ...added];
  }

  /** From the next heartbeat on, this node offers to run no processor. */
  resign(): void {
    this.#duties = { ...this.#duties, runs: [] };
  }

  /** The deployment as it would be with this node alone. */
  alone(): Deployment {
    const own = this.#declared;
    const node = {
      id: this.node,
      ...this.#duties,
      definitions: own.map((one) => one.fingerprint),
    };
    return new Deployment([node], new Map(own.map((one) => [one.fingerprint, one])), own);
  }

  /**
   * Records this node and its definitions. It must commit before the node stores anything: whoever
   * then reads its work, and refreshes, knows what made it.
   */
  async record(head: (execute: Execute) => Promise<number>): Promise<void> {
    await this.exclusively(async (execute, deployment) => {
      const since = await head(execute);
      for (const { fingerprint, kind, name, version, takes, code } of this.#declared) {
        if (deployment.get(fingerprint)?.retired === false) continue;
        await execute(
          `insert into myelin_definitions (fingerprint, rank, revision, since, definition)
           values ($1, ${NEXT_REVISION}, ${NEXT_REVISION}, $2, $3)
           on conflict (fingerprint) do update set retired = false, revision = excluded.revision`,
          [fingerprint, since, JSON.stringify({ kind, name, version, takes, code })],
        );
      }
      await this.beat(execute, this.#duties.runs);
    });
    await this.refresh();
  }

  /** Keeps this node live. Nodes of format version 1 leave it a share of each `working` processor. */
  async beat(execute: Execute, working: readonly string[]): Promise<void> {
    await execute(
      `insert into nodes (id, processors, runs, delivers, definitions, expires_at)
       values ($1, $2, $3, $4, $5, clock_timestamp() + $6 * interval '1 millisecond')
       on conflict (id) do update set processors = excluded.processors, runs = excluded.runs,
         definitions = excluded.definitions, expires_at = excluded.expires_at`,
      [
        this.node,
        working,
        this.#duties.runs,
        this.#duties.delivers,
        this.#declared.map((one) => one.fingerprint),
        this.#lifeMs,
      ],
    );
  }

  /** The deployment as it is at some time after this call. A caller with a connection passes it. */
  refresh(execute?: Execute): Promise<Deployment> {
    return execute ? this.#read(execute) : this.#refresh();
  }

  /** Refuses what a live node of format version 1 would not understand. `what` starts the message. */
  async checkAllRecord(what: string): Promise<void> {
    const old = (await this.refresh()).nodes.find(({ definitions }) => !definitions);
    if (!old) return;
    const message = `${what} while the node ${old.id}, which is of the first release, is live.`;
    throw new FrameworkError('operation-refused', message);
  }

  /** Runs `work` in a transaction during which no node can join. */
  exclusively<Result>(
    work: (execute: Execute, deployment: Deployment) => Promise<Result>,
  ): Promise<Result> {
    return this.#database.pool.transaction(async (execute) => {
      await execute(
        `select pg_advisory_xact_lock(hashtext('definitions'), hashtext(current_schema))`,
      );
      return work(execute, await this.#read(execute));
    }, EXCLUSIVE_TIMEOUT_MS);
  }

  /** Records `renamed` as of the same age as `original`, unless it is known. Call it in `exclusively`. */
  async recordCopy(
    execute: Execute,
    original: RecordedDefinition,
    renamed: Definition,
  ): Promise<RecordedDefinition> {
    const fingerprint = fingerprintOf(renamed);
    await execute(
      `insert into myelin_definitions (fingerprint, rank, revision, since, retired, definition)
       values ($1, $2, ${NEXT_REVISION}, $3, $4, $5) on conflict (fingerprint) do nothing`,
      [fingerprint, original.rank, original.since, original.retired, JSON.stringify(renamed)],
    );
    return { ...original, ...renamed, fingerprint };
  }

  /** Lets no more work wait for a definition. Call it in `exclusively`. */
  async retire(execute: Execute, { fingerprint }: RecordedDefinition): Promise<void> {
    await execute(
      `update myelin_definitions set retired = true, revision = ${NEXT_REVISION} where fingerprint = $1`,
      [fingerprint],
    );
  }

  async leave(): Promise<void> {
    await this.#database.control.write('delete from nodes where id = $1', [this.node]);
  }

  /** Forgets the nodes that have died. */
  async sweep(): Promise<void> {
    await this.#database.pool.write('delete from nodes where expires_at < now()');
  }

  async #read(execute: Execute): Promise<Deployment> {
    const turn = ++this.#reads.begun;
    const began = performance.now();
    const { rows } = await execute<{ revision: string | null; nodes: LiveNode[] }>(LIVE_NODES);
    const { revision = null, nodes = [] } = rows[0] ?? {};
    const known = this.#recorded;
    const all = revision === known.revision ? known.all : await readDefinitions(execute);
    // Reads can end out of order. An older one must not replace the result of a newer, which serves
    // its caller just as well.
    if (turn > this.#reads.applied) {
      this.#reads.applied = turn;
      this.#watched = { from: Math.min(this.watchedSince, performance.now()), until: began };
      this.#recorded = { revision, all };
      this.#deployment = this.#deploymentOf(nodes);
    }
    return this.#deployment;
  }

  #deploymentOf(nodes: readonly LiveNode[]): Deployment {
    const { all } = this.#recorded;
    const own = this.#declared.map((one) => all.get(one.fingerprint) ?? one);
    return new Deployment(nodes, all, own);
  }
}

function unrecorded(definition: Definition): RecordedDefinition {
  const fingerprint = fingerprintOf(definition);
  return { ...definition, fingerprint, rank: Number.MAX_SAFE_INTEGER, since: 0, retired: false };
}

async function readDefinitions(execute: Execute): Promise<Map<string, RecordedDefinition>> {
  const { rows } = await execute<RecordedDefinition & { definition: Definition }>(
    'select fingerprint, rank, since, retired, definition from myelin_definitions order by rank',
  );
  return new Map(
    rows.map(({ definition, ...row }) => [row.fingerprint, { ...definition, ...row }]),
  );
}
