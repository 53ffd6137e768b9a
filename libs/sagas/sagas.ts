import { readPage, readPages, type Page } from '#database/internal';
import type { CommandType, UnitOfWork } from '#messaging';
import { streamingProcessor, withDeadLetters, type ProcessorDefinition } from '#processors';
import { NeedsAnotherRelease, type OrphanFinder, type Verifier } from '#releases/internal';
import type { OpenSagas, SagaInbox } from '#scheduling/internal';
import { logFor } from '#telemetry/internal';
import { sagaComponent } from './component.ts';
import { orphanedSagas } from './orphans.ts';
import { SagaRunner, type RunnerParts, type SagaParts } from './runner.ts';
import { ASSOCIATIONS, SagaTable, STATE_BYTES } from './saga-table.ts';
import type { SagaDefinition } from './saga.ts';
import { verifySagas } from './verify.ts';

/** A saga that has started and not ended. */
export interface RunningSaga {
  /** Its place in the order of starting. */
  readonly number: number;
  readonly id: string;
  readonly type: string;
  readonly version: number;
  readonly state: unknown;
  readonly associations: readonly string[];
  readonly correlationId: string | null;
  /** The trace context of the step that started it. */
  readonly traceparent: string | null;
  readonly startedAt: Date;
  readonly updatedAt: Date;
}

/** All of a service's sagas. */
export class Sagas implements SagaInbox {
  /** One for each saga, to run with the service's other processors. */
  readonly processors: readonly ProcessorDefinition[];
  readonly #definitions: ReadonlyMap<string, SagaDefinition>;
  readonly #parts: RunnerParts;

  constructor(definitions: readonly SagaDefinition[], parts: SagaParts) {
    this.#definitions = new Map(definitions.map((saga) => [saga.name, saga]));
    this.#parts = { ...parts, slowSagas: new Set(), syncSteps: new Set() };
    this.processors = definitions.map((saga) => {
      const { startAt = 'head', segments, deadLetters } = saga.options;
      const component = withDeadLetters(sagaComponent(saga, this.#parts), deadLetters);
      return streamingProcessor(saga.name, [component], { startAt, segments });
    });
    this.#reportGauges();
  }

  deadlineOf(saga: string, name: string): CommandType | undefined {
    return this.#definitions.get(saga)?.rules.deadline(name);
  }

  /** @internal */
  deadlines(): { saga: string; type: CommandType }[] {
    return [...this.#definitions.values()].flatMap(({ name, rules }) =>
      rules.typesOf('deadlines').map((type) => ({ saga: name, type })),
    );
  }

  /** @internal */
  readonly findOrphans: OrphanFinder = (deployment, execute) =>
    orphanedSagas(this.#parts, deployment, execute);

  /** Checks that this build can load every saga. @internal */
  verify(verifier: Verifier): Promise<void> {
    return verifySagas(this.#definitions, this.#parts, verifier);
  }

  /** @internal */
  isQuick(saga: string): boolean {
    return !this.#parts.slowSagas.has(saga);
  }

  /** @internal */
  async open(unit: UnitOfWork, type: string, ids: readonly string[]): Promise<OpenSagas> {
    const saga = this.#definitions.get(type);
    if (!saga) throw new NeedsAnotherRelease(`This release has no saga ${type}.`);
    const shared = ids.length > 1;
    const runner = new SagaRunner(saga, unit, this.#parts, shared);
    const { held } = runner;
    const busy = await held.lock(ids, !shared);
    unit.on('beforeCommit', () => held.write());
    return {
      busy,
      async receiveDeadline(id, deadline) {
        const [row, step] = [held.get(id), saga.rules.forDeadline(deadline)];
        if (row && step) await runner.step(row, step, deadline);
      },
      receiveReply: async (id, command, reply) => {
        const [row, step] = [held.get(id), saga.rules.forReply(command, reply)];
        if (row && step) return runner.step(row, step, command);
        if (row)
          runner.stored.checkIgnorable(row, reply.refusal ? 'refusal' : 'result', command.name);
        if (!reply.refusal) return;
        const fields = { saga: type, saga_id: id, code: reply.refusal.code };
        const note = row ? 'A saga ignores a refusal.' : 'A saga has ended before a refusal.';
        logFor(this.#parts.telemetry.log, command).warn(fields, note);
      },
    };
  }

  /** Running sagas, in the order of starting, after the one with the number `after`. */
  async list(page: { after?: number; limit?: number; type?: string } = {}): Promise<RunningSaga[]> {
    return readPages((part) => this.page({ ...part, type: page.type }), page);
  }

  /** Like `list`, but large states end it early. @internal */
  page(
    page: { after?: number; limit?: number; type?: string; id?: string } = {},
  ): Promise<Page<RunningSaga>> {
    const listing = {
      table: 'sagas s',
      columns: `number, id, type, version, state, ${ASSOCIATIONS}, correlation_id as "correlationId",
        traceparent, started_at as "startedAt", updated_at as "updatedAt"`,
      bytes: STATE_BYTES,
      where: '($3::text is null or type = $3) and ($4::uuid is null or id = $4)',
    };
    return readPage(this.#parts.database.pool.read, listing, page, [page.type, page.id]);
  }

  #reportGauges(): void {
    const { database, telemetry } = this.#parts;
    const running = telemetry.metrics.gauge('myelin_sagas_running', 'Running sagas.', ['saga']);
    telemetry.metrics.beforeScrape([running], async () => {
      if (this.#definitions.size === 0) return;
      await database.pool.transaction(async (execute) => {
        for (const saga of this.#definitions.keys()) {
          running.set({ saga }, await new SagaTable(saga, execute).count());
        }
      });
    });
  }
}
