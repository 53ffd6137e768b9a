import { hash } from 'node:crypto';
import type { Converter } from '#conversion';
import { ifOutage, type Database } from '#database/internal';
import { ConsistencyMarker } from '#event-store';
import { Batcher, canonical, deepFreeze, pause, type UnitOfWork } from '#messaging/internal';
import type { Telemetry } from '#telemetry';
import { z } from 'zod';
import type { Checkpoint } from './checkpoint.ts';
import type { Instance } from './history.ts';
import { DELETED, type SourcedModel } from './model.ts';
import {
  findSnapshots,
  replaceSnapshots,
  type NewSnapshot,
  type SnapshotRow,
} from './snapshot-table.ts';

type Policy = NonNullable<SourcedModel['snapshots']>;

/** What it took to load an instance. */
export interface Effort {
  readonly events: number;
  readonly ms: number;
}

const MOST_WAITING = 1000;
/** How long snapshots are gathered, to be stored in one statement. */
const GATHER_MS = 50;

const digest = (...parts: unknown[]): string => hash('sha256', JSON.stringify(parts), 'base64url');

/** Saves and finds snapshots. They are only ever a short cut: a doubtful one is passed over. */
export class Snapshots {
  readonly #database: Database;
  readonly #converter: Converter;
  readonly #telemetry: Telemetry;
  readonly #lookups: Batcher<Instance, SnapshotRow | undefined>;
  readonly #writes: Batcher<NewSnapshot, undefined>;
  readonly #revisions = new WeakMap<SourcedModel, string>();
  readonly #waiting = new Map<string, () => Promise<void>>();
  #saving: Promise<void> | undefined;

  constructor(database: Database, converter: Converter, telemetry: Telemetry) {
    this.#database = database;
    this.#converter = converter;
    this.#telemetry = telemetry;
    this.#lookups = new Batcher({
      admission: () => () => true,
      serve: (instances) => findSnapshots(database.pool.read, instances),
      shed: ifOutage,
    });
    this.#writes = new Batcher({
      admission: () => () => true,
      serve: (all) => replaceSnapshots(database.pool.write, all).then(() => []),
    });
  }

  /** The instance's snapshot, if it has one that can be used. */
  async find(instance: Instance, unit: UnitOfWork): Promise<Checkpoint | undefined> {
    const { model } = instance;
    const policy = model.snapshots;
    if (!policy) return undefined;
    const opened = this.#database.openedBy(unit);
    const [row] = opened
      ? await findSnapshots((await opened).query, [instance])
      : [await this.#lookups.submit(instance)];
    if (row?.revision !== this.#revisionOf(model, policy)) return undefined;
    try {
      const { position, version, era } = row;
      const takenAt = new Date(row.takenAtMs);
      if (row.checksum !== digest(instance.key, position, version, row.state)) {
        throw new Error('Its checksum is wrong.');
      }
      const state = row.state === null ? DELETED : this.#parse(row.state, policy);
      if (state !== DELETED && policy.filter?.({ state, version, takenAt }) === false) return;
      const marker = new ConsistencyMarker(position, era);
      return { model, state, version, position, marker, snapshotVersion: version };
    } catch (err) {
      this.#telemetry.log.warn(
        { err, entity: model.name },
        'A snapshot is unusable; using events.',
      );
      return undefined;
    }
  }

  /** Takes a snapshot in the background if the policy asks for one, and says whether it does. */
  consider(instance: Instance, checkpoint: Checkpoint, unit: UnitOfWork, load?: Effort): boolean {
    const { model, key } = instance;
    const policy = model.snapshots;
    const since = checkpoint.version - checkpoint.snapshotVersion;
    if (!policy || since === 0 || checkpoint.state === undefined) return false;
    const {
      everyEvents = Infinity,
      whenLoadReads = Infinity,
      whenLoadExceedsMs = Infinity,
    } = policy;
    const wasHard = load && (load.events >= whenLoadReads || load.ms > whenLoadExceedsMs);
    if (since < everyEvents && !wasHard) return false;
    if (this.#waiting.size >= MOST_WAITING && !this.#waiting.has(key)) return false;
    const links = [unit.message.metadata];
    this.#waiting.set(key, () =>
      this.#telemetry.spans
        .root(() => `Snapshots.take ${model.name}`, { links })
        .around(() => this.#save(instance, checkpoint, policy)),
    );
    this.#saving ??= this.#saveAll();
    return true;
  }

  /** Resolves when no snapshot waits to be saved. */
  async idle(): Promise<void> {
    await this.#saving;
  }

  // One statement at a time, so that snapshots never take more than one connection from requests.
  async #saveAll(): Promise<void> {
    const warn = (err: unknown) =>
      this.#telemetry.log.warn({ err }, 'A snapshot could not be taken.');
    while (this.#waiting.size > 0) {
      await pause(GATHER_MS);
      const saves = [...this.#waiting.values()];
      this.#waiting.clear();
      await Promise.all(saves.map((save) => save().catch(warn)));
    }
    this.#saving = undefined;
  }

  async #save(instance: Instance, checkpoint: Checkpoint, policy: Policy): Promise<void> {
    const { model, state, version, position, marker } = checkpoint;
    const text =
      state === DELETED ? null : this.#converter.convert(state, 'payload', 'text', policy.schema);
    if (text !== null && canonical(this.#parse(text, policy)) !== canonical(state)) {
      throw new Error(`The state schema of ${model.name} does not describe all of its state.`);
    }
    await this.#writes.submit({
      entity: model.name,
      id: instance.id as string,
      revision: this.#revisionOf(model, policy),
      checksum: digest(instance.key, position, version, text),
      state: text,
      position,
      version,
      era: marker.era,
    });
  }

  #parse(text: string, { schema }: Policy): unknown {
    return deepFreeze(this.#converter.convert(text, 'text', 'payload', schema));
  }

  // A new field or a newly handled event makes old snapshots wrong even if they still parse.
  #revisionOf(model: SourcedModel, { revision, schema }: Policy): string {
    let known = this.#revisions.get(model);
    if (!known) {
      const shape = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
      const events = [...model.interest.types.values()].map((one) => `${one.name} ${one.version}`);
      this.#revisions.set(model, (known = digest(revision, shape, events.sort())));
    }
    return known;
  }
}
