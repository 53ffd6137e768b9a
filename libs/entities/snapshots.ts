import { hash } from 'node:crypto';
import { batchedReads, type Database } from '#database/internal';
import { checkUnsealed, ConsistencyMarker, hasSeveralTags, isSealed } from '#event-store/internal';
import type { EventStore, Page } from '#event-store/internal';
import {
  Batcher,
  canonical,
  deepFreeze,
  hasCode,
  pause,
  type UnitOfWork,
} from '#messaging/internal';
import type { Releases } from '#releases/internal';
import type { Telemetry } from '#telemetry';
import { z } from 'zod';
import type { Checkpoint } from './checkpoint.ts';
import { foldOf } from './definitions.ts';
import type { Instance } from './history.ts';
import { DELETED, type SourcedModel } from './model.ts';
import { readFromSnapshots, replaceSnapshots } from './snapshot-table.ts';
import type { Found, NewSnapshot, StoredSnapshot, Wanted } from './snapshot-table.ts';
import { sizeOf } from './state-size.ts';

type Policy = NonNullable<SourcedModel['snapshots']>;

/** What it took to load an instance. */
export interface LoadCost {
  readonly events: number;
  readonly ms: number;
}

/** Where a load starts: after a checkpoint, and with a page of events, if it has these. */
export interface Start {
  readonly base?: Checkpoint;
  readonly page?: Page;
}

const MOST_WAITING = 1000;
const MOST_WAITING_BYTES = 8 * 1024 * 1024;
/** How long snapshots are gathered, to be stored in one statement. */
const GATHER_MS = 50;

const digest = (...parts: unknown[]): string => hash('sha256', JSON.stringify(parts), 'base64url');

// A decision model's id may be anything. Its tags, which are in its key, say which events it has.
const idOf = ({ model, id, key }: Instance): string =>
  model.isEntity ? (id as string) : digest(key);

/** Saves and finds snapshots. They are only ever a short cut: a doubtful one is passed over. */
export class Snapshots {
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #releases: Releases;
  readonly #telemetry: Telemetry;
  readonly #lookups: Batcher<Wanted, Found | undefined>;
  readonly #writes: Batcher<NewSnapshot, undefined>;
  readonly #revisions = new WeakMap<SourcedModel, string>();
  readonly #waiting = new Map<string, { bytes: number; save: () => Promise<void> }>();
  #waitingBytes = 0;
  #saving: Promise<void> | undefined;

  constructor(database: Database, store: EventStore, releases: Releases, telemetry: Telemetry) {
    this.#releases = releases;
    this.#database = database;
    this.#store = store;
    this.#telemetry = telemetry;
    this.#lookups = batchedReads((all) => readFromSnapshots(database.pool.read, all), {
      mayBeSlow: ({ criteria }) => hasSeveralTags(criteria),
    });
    this.#writes = new Batcher({
      serve: (all) => replaceSnapshots(database.pool.write, all).then(() => []),
    });
  }

  /** Starts a load from the instance's snapshot, if it has one that can be used. */
  async find(instance: Instance, unit: UnitOfWork): Promise<Start> {
    const { model } = instance;
    const policy = model.snapshots;
    if (!policy || instance.isSecret) return {};
    const wanted = {
      entity: model.name,
      id: idOf(instance),
      revision: this.revisionOf(model),
      criteria: this.#store.asStored(instance.criteria),
    };
    const opened = this.#database.openedBy(unit);
    let found = opened && (await readFromSnapshots((await opened).query, [wanted]))[0];
    while (!found) found = await this.#lookups.submit(wanted);
    const { snapshot, page } = found;
    const base = snapshot && (await this.#restore(instance, snapshot, page.marker.era, unit));
    return snapshot && !base ? {} : { base, page: await this.#store.pageOf(page, unit) };
  }

  /** Takes a snapshot in the background if the policy asks for one, and says whether it does. */
  consider(instance: Instance, checkpoint: Checkpoint, unit: UnitOfWork, load?: LoadCost): boolean {
    const { model, key } = instance;
    const policy = model.snapshots;
    const since = checkpoint.version - checkpoint.snapshotVersion;
    if (!policy || instance.isSecret || since === 0 || checkpoint.state === undefined) return false;
    const {
      everyEvents = Infinity,
      whenLoadReads = Infinity,
      whenLoadExceedsMs = Infinity,
    } = policy;
    const wasHard = load && (load.events >= whenLoadReads || load.ms > whenLoadExceedsMs);
    if (since < everyEvents && !wasHard) return false;
    const replaced = this.#waiting.get(key);
    const isFull = this.#waiting.size >= MOST_WAITING || this.#waitingBytes >= MOST_WAITING_BYTES;
    if (isFull && !replaced) return false;
    const links = [unit.message.metadata];
    const save = () =>
      this.#telemetry.spans
        .root(() => `Snapshots.take ${model.name}`, { links })
        .around(() => this.#save(instance, checkpoint, policy));
    const bytes = sizeOf(checkpoint.state);
    this.#waiting.set(key, { bytes, save });
    this.#waitingBytes += bytes - (replaced?.bytes ?? 0);
    this.#saving ??= this.#saveAll();
    return true;
  }

  /** Resolves when no snapshot waits to be saved. */
  async idle(): Promise<void> {
    await this.#saving;
  }

  /** What a snapshot holds; nothing if an erasure has made it unreadable. Throws if it is damaged. */
  async contentOf(
    { model, key }: Instance,
    { position, version, checksum, state }: StoredSnapshot,
    unit?: UnitOfWork,
  ): Promise<Pick<Checkpoint, 'state' | 'subjects'> | undefined> {
    if (checksum !== digest(key, position, version, state))
      throw new Error('Its checksum is wrong.');
    if (state === null) return { state: DELETED };
    const policy = model.snapshots as Policy;
    if (!isSealed(state)) return { state: this.#parse(state, policy) };
    const opened = await this.#store.vault.openWhole(state, unit);
    return (
      opened && { state: this.#parse(opened.text, policy), subjects: new Set(opened.subjects) }
    );
  }

  /** Differs when the state's schema, the events that are folded, or the code that folds them does. */
  revisionOf(model: SourcedModel): string {
    let known = this.#revisions.get(model);
    if (known) return known;
    const { revision, schema } = model.snapshots as Policy;
    const shape = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
    const events = [...model.interest.types.values()].map((one) => `${one.name} ${one.version}`);
    const parts = [revision, shape, events.sort()];
    // Snapshots of format version 1 say nothing of their code. They are taken to be of the code that
    // was recorded first, so they stay in use until that changes.
    const { deployment } = this.#releases;
    const first = deployment.all('entity', model.name)[0] ?? deployment.own('entity', model.name);
    const fold = foldOf(model, this.#store.upcasters);
    known = first?.code.entity?.state === fold ? digest(...parts) : digest(...parts, fold);
    this.#revisions.set(model, known);
    return known;
  }

  async #restore(
    instance: Instance,
    snapshot: StoredSnapshot,
    era: number | undefined,
    unit: UnitOfWork,
  ): Promise<Checkpoint | undefined> {
    const { model } = instance;
    const { position, version, takenAtMs } = snapshot;
    try {
      const content = await this.contentOf(instance, snapshot, unit);
      if (!content) return undefined;
      const { state, subjects } = content;
      if (subjects) unit.notePersonal([state]);
      const takenAt = new Date(takenAtMs);
      if (state !== DELETED && model.snapshots?.filter?.({ state, version, takenAt }) === false)
        return;
      const marker = new ConsistencyMarker(position, era);
      return { model, state, version, position, marker, snapshotVersion: version, subjects };
    } catch (err) {
      if (hasCode(err, 'unavailable')) throw err;
      unit.conceal(err);
      const fields = { err, entity: model.name };
      this.#telemetry.log.warn(fields, 'A snapshot is unusable; using events.');
      return undefined;
    }
  }

  // One statement at a time, so that snapshots never take more than one connection from requests.
  async #saveAll(): Promise<void> {
    const warn = (err: unknown) =>
      this.#telemetry.log.warn({ err }, 'A snapshot could not be taken.');
    while (this.#waiting.size > 0) {
      await pause(GATHER_MS);
      const saves = [...this.#waiting.values()];
      this.#waiting.clear();
      this.#waitingBytes = 0;
      await Promise.all(saves.map(({ save }) => save().catch(warn)));
    }
    this.#saving = undefined;
  }

  async #save(instance: Instance, checkpoint: Checkpoint, policy: Policy): Promise<void> {
    const { model, state, version, position, marker, subjects } = checkpoint;
    let text =
      state === DELETED
        ? null
        : this.#store.converter.convert(state, 'payload', 'text', policy.schema);
    if (text !== null && canonical(this.#parse(text, policy)) !== canonical(state)) {
      throw new Error(`The state schema of ${model.name} does not describe all of its state.`);
    }
    if (text !== null && subjects) {
      // All of it, since a fold may have put personal data in any field.
      const sealed = await this.#store.vault.sealWhole(text, [...subjects]);
      if (sealed === undefined) return;
      text = sealed;
    } else if (text !== null) checkUnsealed(text);
    await this.#writes.submit({
      entity: model.name,
      id: idOf(instance),
      revision: this.revisionOf(model),
      checksum: digest(instance.key, position, version, text),
      state: text,
      position,
      version,
      era: marker.era,
    });
  }

  #parse(text: string, { schema }: Policy): unknown {
    return deepFreeze(this.#store.converter.convert(text, 'text', 'payload', schema));
  }
}
