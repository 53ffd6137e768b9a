import type { EventContext, EventPorts } from '#event-handlers/internal';
import type { EventStore, StoredEvent, Units } from '#event-store';
import type { EventType } from '#messaging';
import { FrameworkError, Interceptors, Loop, Registry } from '#messaging/internal';
import type { Definition, OrphanFinder, Releases, Verifier } from '#releases/internal';
import { WindowReader } from '#sources/internal';
import type { Telemetry } from '#telemetry';
import { Coordinator } from './claims/coordinator.ts';
import { TokenStore } from './claims/token-store.ts';
import type { ProcessorDefinition } from './definition.ts';
import { ReadModelTables } from './derived-tables/read-model-tables.ts';
import { reportStatuses } from './operations/gauges.ts';
import { ProcessorControl } from './operations/processor-control.ts';
import { batchReporter, type Monitor } from './operations/reporter.ts';
import type { ProcessorStatus } from './operations/status.ts';
import { Processor } from './processor.ts';
import { Rebuild } from './rebuilds/rebuild.ts';
import { outdatedRows, undefinedProcessors, waitingProcessors } from './releases/orphans.ts';
import { definitionOf } from './releases/outline.ts';
import { verifyProcessor } from './releases/verify.ts';
import { ProgressWatch } from './streaming/progress.ts';
import { StreamingProcessor } from './streaming/streaming-processor.ts';
import { subscriberFor } from './subscribing.ts';

const AUTO_RETRY_POLL_MS = 250;
/** A component that retries may yet be added. */
const NO_AUTO_RETRY_MS = 2000;

/** What processors work with. */
export interface ProcessorsParts {
  readonly store: EventStore;
  readonly units: Units;
  readonly ports: EventPorts;
  readonly releases: Releases;
  readonly telemetry: Telemetry;
}

/** Which streaming processors run on this node, and when its silence loses it their segments. */
export interface NodeOptions {
  readonly run: 'all' | readonly string[];
  readonly claimTimeoutMs: number;
}

/** All of a service's event processors. Every node knows and can operate all; it runs some. */
export class Processors {
  /** Run around the handlers of each event. */
  readonly handlerInterceptors = new Interceptors<StoredEvent, EventContext>();
  /** Hear of each batch that a segment on this node has committed or failed at. */
  readonly monitors = new Registry<Monitor>();
  readonly tokens: TokenStore;
  readonly progress: ProgressWatch;
  /** @internal */
  readonly readModels: ReadModelTables;
  readonly #rebuilds = new Map<string, Rebuild>();
  readonly #all = new Map<string, Processor>();
  readonly #controls = new Map<string, ProcessorControl>();
  readonly #running: readonly StreamingProcessor[];
  readonly #coordinator: Coordinator;
  readonly #autoRetries: readonly Loop[];
  readonly #parts: ProcessorsParts;

  constructor(
    definitions: readonly ProcessorDefinition[],
    parts: ProcessorsParts,
    { run, claimTimeoutMs }: NodeOptions,
  ) {
    const { store, units, ports, telemetry } = (this.#parts = parts);
    const { database } = ports;
    const tokens = (this.tokens = new TokenStore(database, parts.releases.node, claimTimeoutMs));
    const progress = (this.progress = new ProgressWatch(database, (names) => this.#resolve(names)));
    const shared = {
      ...{ ...parts, database, tokens, converter: store.converter },
      interceptors: this.handlerInterceptors,
      windows: new WindowReader(database, store, parts.releases),
      rebuilds: this.#rebuilds,
      report: batchReporter(database, telemetry, this.monitors),
    };
    for (const definition of definitions) {
      const { name, mode } = definition;
      if (this.#all.has(name)) {
        throw new FrameworkError('duplicate-handler', `Two processors are named ${name}.`);
      }
      const processor = new (mode === 'streaming' ? StreamingProcessor : Processor)(
        definition,
        shared,
      );
      this.#all.set(name, processor);
      if (processor instanceof StreamingProcessor) {
        this.#controls.set(name, new ProcessorControl(processor, { ...shared, progress }));
        if (definition.components.some(({ storage }) => storage))
          this.#rebuilds.set(processor.name, new Rebuild(processor, shared));
      } else units.subscribers.add(subscriberFor(processor));
    }
    this.readModels = new ReadModelTables(this.#streaming(), progress, shared);
    this.#running = this.#choose(run);
    this.#coordinator = new Coordinator(shared, this.#running);
    // A loop for each, so that one processor's slow or many letters hold up no other's.
    this.#autoRetries = this.#running.map(
      (processor) =>
        new Loop({
          round: (signal) => this.#retryDue(processor, signal),
          onError: (err) =>
            telemetry.log.warn(
              { err, processor: processor.name },
              'Dead letters could not be retried.',
            ),
        }),
    );
    this.#reportGauges();
  }

  /** A processor's part on this node: its components. Throws `not-found`. */
  get(name: string): Processor {
    return this.#all.get(name) ?? missing(`processor ${name}`);
  }

  /** The way to operate a streaming processor across the cluster. Throws `not-found`. */
  control(name: string): ProcessorControl {
    return this.#controls.get(name) ?? missing(`streaming processor ${name}`);
  }

  statuses(): Promise<ProcessorStatus[]> {
    return Promise.all([...this.#controls.values()].map((control) => control.status()));
  }

  /** Makes the segments of new processors, and starts to claim those that this node runs. @internal */
  async start(): Promise<void> {
    for (const processor of this.#streaming()) await processor.initialise();
    this.#coordinator.start();
    await this.readModels.start();
    for (const loop of this.#autoRetries) loop.start();
  }

  /** Lets batches finish, and hands every segment over. @internal */
  async stop(): Promise<void> {
    const parts = [
      this.#coordinator,
      this.readModels,
      this.progress,
      ...this.#autoRetries,
      ...this.#rebuilds.values(),
    ];
    await Promise.all(parts.map((part) => part.stop()));
  }

  /** The stored names of the processors that this node runs. @internal */
  get running(): string[] {
    return this.#running.map(({ name }) => name);
  }

  /** What other releases need to know of these. `events` are all of the service's. @internal */
  definitions(events: readonly EventType[]): Definition[] {
    return this.#streaming().map((one) => definitionOf(one, this.#parts.store, events));
  }

  /** Records the components that are added on this node from now on, as they come and go. @internal */
  declareLaterComponents(): void {
    const names = () =>
      this.#streaming().flatMap(({ name, components }) =>
        components.map((one) => `${name}:${one.name}`),
      );
    const declared = names();
    const declare = () =>
      this.#parts.releases.declareComponents(names().filter((name) => !declared.includes(name)));
    for (const processor of this.#streaming()) processor.onChange(declare);
  }

  /** @internal */
  readonly findOrphans: OrphanFinder = async (deployment, execute) => [
    ...(await undefinedProcessors({ ...this.#parts, tokens: this.tokens }, deployment, execute)),
    ...(await waitingProcessors(this.#parts.releases, deployment, execute)),
    ...(await outdatedRows(this.#parts.store, deployment, execute)),
  ];

  /** Checks that projections equal the log, and that no token or dead letter is orphaned. @internal */
  async verify(verifier: Verifier, pending: readonly string[]): Promise<void> {
    const { store, releases, ports } = this.#parts;
    const { database } = ports;
    for (const { kind, name, description } of await undefinedProcessors(
      { releases, tokens: this.tokens },
      releases.alone(),
      database.pool.read,
    )) {
      const message = `This build does not define it. ${description}`;
      await verifier.report({ level: 'fault', place: `${kind} ${name}`, message });
    }
    for (const processor of this.#streaming()) {
      await verifyProcessor(processor, { database, store, tokens: this.tokens, pending }, verifier);
    }
  }

  describe(): object {
    const { node, claimTimeoutMs } = this.tokens;
    const items = [...this.#all.values()].map((processor) => processor.describe());
    return {
      node,
      claimTimeoutMs,
      runsHere: this.#running.map(({ definition }) => definition.name),
      items,
    };
  }

  #streaming(): StreamingProcessor[] {
    return [...this.#all.values()].filter((one) => one instanceof StreamingProcessor);
  }

  #choose(run: NodeOptions['run']): StreamingProcessor[] {
    if (run === 'all') return this.#streaming();
    const unknown = run.filter((name) => !this.#controls.has(name));
    if (unknown.length === 0)
      return this.#streaming().filter(({ definition }) => run.includes(definition.name));
    const known = [...this.#controls.keys()].join(', ');
    const message = `PROCESSORS names ${unknown.join(', ')}, but the processors are: ${known}.`;
    throw new FrameworkError('invalid-settings', message);
  }

  // A table's positions are not the log's, so there is nothing to wait for in one.
  #resolve(names: readonly string[]): string[] {
    const isNamed = ({ name }: { name: string }) => names.includes(name);
    return this.#streaming()
      .filter(
        (one) =>
          !one.definition.source && (isNamed(one.definition) || one.components.some(isNamed)),
      )
      .map(({ name }) => name);
  }

  #reportGauges(): void {
    const { metrics } = this.#parts.telemetry;
    reportStatuses(metrics, () => this.statuses());
    const help = 'Segments that this node works on.';
    const owned = metrics.gauge('myelin_processor_segments_owned', help, ['processor']);
    metrics.beforeScrape([], () => {
      for (const { definition, claims } of this.#streaming())
        owned.set({ processor: definition.name }, claims.length);
    });
  }

  // A node without claims on a processor leaves it alone, so a pause stops retries too.
  async #retryDue(processor: StreamingProcessor, signal: AbortSignal): Promise<number> {
    const isWorking = () => processor.claims.length > 0;
    if (!processor.components.some((one) => one.deadLetters?.autoRetry)) return NO_AUTO_RETRY_MS;
    if (isWorking()) {
      const { deadLetters } = this.control(processor.definition.name);
      await deadLetters.retryDue(() => signal.aborted || !isWorking());
    }
    return AUTO_RETRY_POLL_MS;
  }
}

function missing(what: string): never {
  throw new FrameworkError('not-found', `There is no ${what}.`);
}
