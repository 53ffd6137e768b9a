import { Handling } from '#commands/internal';
import type { Model, Purpose, Repository, RowModel } from '#event-store/internal';
import { deepFreeze, defineResource, FrameworkError, type UnitOfWork } from '#messaging/internal';
import { instanceOf, type History, type Rows } from './history.ts';
import { Loaded } from './loaded.ts';
import { DELETED, type Folded, type Life, type SourcedModel } from './model.ts';
import { StoredEntity } from './stored-entity.ts';

type Identities = Map<SourcedModel, Map<string, Loaded | Promise<Loaded>>>;

const identities = defineResource<Identities>('loaded entities');
const savedVersions = defineResource<Map<string, number>>('saved versions');

/** Loads every kind of model. Within a unit of work, one id is one entity. */
export class EntityRepository implements Repository {
  readonly #history: History;
  readonly #rows: Rows;

  constructor(history: History, rows: Rows) {
    this.#history = history;
    this.#rows = rows;
  }

  load<Id, State>(
    unit: UnitOfWork,
    model: Model<Id, State>,
    id: Id,
    purpose: Purpose,
  ): Promise<State> {
    return this.#get(unit, model, id, purpose, true) as Promise<State>;
  }

  find<Id, State>(
    unit: UnitOfWork,
    model: Model<Id, State>,
    id: Id,
    purpose: Purpose,
  ): Promise<State | undefined> {
    return this.#get(unit, model, id, purpose, false) as Promise<State | undefined>;
  }

  async save<State>(
    unit: UnitOfWork,
    model: RowModel<State>,
    id: string,
    state: State,
  ): Promise<void> {
    await this.#write(unit, model as StoredEntity<unknown>, id, deepFreeze(state));
  }

  async remove(unit: UnitOfWork, model: RowModel<unknown>, id: string): Promise<void> {
    await this.load(unit, model, id, 'decide');
    await this.#write(unit, model as StoredEntity<unknown>, id, DELETED);
  }

  async #get(
    unit: UnitOfWork,
    model: Model<never, unknown>,
    id: unknown,
    purpose: Purpose,
    required: boolean,
  ): Promise<unknown> {
    unit.assertOpen();
    if (model instanceof StoredEntity) {
      return this.#getRow(unit, model as StoredEntity<unknown>, id as string, purpose, required);
    }
    const sourced = model as SourcedModel;
    const handling = sourced.isEntity ? claimSubject(unit, purpose) : undefined;
    const loading = this.#identity(unit, sourced, id, purpose);
    const loaded = loading instanceof Loaded ? loading : await loading;
    const present = loaded.in(unit);
    checkAlive(present, model.name, id, required);
    if (handling) handling.subject = loaded.asSubjectOf(unit);
    return present.state;
  }

  async #getRow(
    unit: UnitOfWork,
    model: StoredEntity<unknown>,
    id: string,
    purpose: Purpose,
    required: boolean,
  ): Promise<unknown> {
    const { name } = model;
    const handling = claimSubject(unit, purpose);
    const row = await this.#rows.read(unit, model, id, purpose);
    checkAlive(row, name, id, required);
    const currentVersion = () => unit.get(savedVersions)?.get(`${name} ${id}`) ?? row.version;
    if (handling) handling.subject = { name, id, version: row.version, currentVersion };
    return row.state;
  }

  #identity(unit: UnitOfWork, model: SourcedModel, id: unknown, purpose: Purpose) {
    const { root } = unit;
    const instance = instanceOf(model, id);
    const { key } = instance;
    const models = root.get(identities) ?? root.set(identities, new Map() as Identities);
    let instances = models.get(model);
    if (!instances) models.set(model, (instances = new Map<string, Loaded | Promise<Loaded>>()));
    const known = instances.get(key);
    if (known) return known;

    const adopt = (stored: Awaited<ReturnType<History['storedStateOf']>>) => {
      const loaded = new Loaded(instance, stored);
      if (purpose === 'decide') loaded.follow(root);
      return loaded;
    };
    const stored = this.#history.storedStateOf(instance, unit, purpose);
    const loading = stored instanceof Promise ? stored.then(adopt) : adopt(stored);
    // A load that only reads adds no condition to the commit, so a later decision must not reuse
    // it.
    if (purpose === 'decide') instances.set(key, loading);
    return loading;
  }

  async #write(unit: UnitOfWork, model: StoredEntity<unknown>, id: string, state: Life) {
    const before = await this.#rows.read(unit, model, id, 'decide');
    checkAlive(before, model.name, id, false);
    const version = before.version + 1;
    await this.#rows.write(unit, model, id, { state, version });
    const { root } = unit;
    const versions = root.get(savedVersions) ?? root.set(savedVersions, new Map<string, number>());
    const key = `${model.name} ${id}`;
    versions.set(key, version);
    unit.on('rollback', () => versions.set(key, before.version));
    const { hooks } = model;
    unit.on('afterCommit', () =>
      state === DELETED ? hooks.afterDelete?.(id) : hooks.afterSave?.(id, state),
    );
  }
}

/** The unit's handling, if this load is the one that says which entity its command is about. */
function claimSubject(unit: UnitOfWork, purpose: Purpose): Handling | undefined {
  const handling = purpose === 'decide' ? Handling.find(unit) : undefined;
  return handling?.claimSubject() ? handling : undefined;
}

/** Throws `deleted`, and if it is required, `not-found`. */
export function checkAlive({ state }: Folded, name: string, id: unknown, required: boolean): void {
  if (state === DELETED) {
    throw new FrameworkError('deleted', `${name} ${id as string} has been deleted.`);
  }
  if (state === undefined && required) {
    throw new FrameworkError('not-found', `There is no ${name} ${id as string}.`);
  }
}
