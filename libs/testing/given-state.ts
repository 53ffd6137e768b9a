import {
  DELETED,
  EntityRepository,
  type Folded,
  type History,
  type Rows,
} from '#entities/internal';
import { matches, type Repository } from '#event-store/internal';
import { deepFreeze, type Event } from '#messaging/internal';
import type { RoundTrip } from './round-trip.ts';

/** The real repository, over a list of events instead of a store. */
export function repositoryOver(events: readonly Event[], roundTrip: RoundTrip): Repository {
  const history: History = {
    storedStateOf({ model, criteria }) {
      const own = events.filter((event) => matches(criteria, event));
      const state = own.reduce(
        (before, event) => deepFreeze(model.evolve(before, event)),
        model.initial,
      );
      return { state, version: own.length, lastEvents: (count) => own.slice(-count) };
    },
  };
  const saved = new Map<string, Folded>();
  const absent = { state: undefined, version: 0 };
  const rows: Rows = {
    read: (_, { name }, id) => Promise.resolve(saved.get(`${name} ${id}`) ?? absent),
    write(unit, { name, state: schema }, id, { state, version }) {
      const kept =
        state === DELETED ? state : roundTrip.value(`The state of ${name}`, schema, state);
      const key = `${name} ${id}`;
      const before = saved.get(key) ?? absent;
      saved.set(key, { state: kept, version });
      unit.on('rollback', () => saved.set(key, before));
      return Promise.resolve();
    },
  };
  return new EntityRepository(history, rows);
}
