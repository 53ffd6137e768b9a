import { entityOf, type Batch, type Component, type Route } from '#event-handlers/internal';
import type { EventRecord, StoredEvent } from '#event-store/internal';
import { hashOf, type Decode } from '#sources/internal';
import { isErasureFor, sequencesToClean } from './erasures/sequences.ts';

/** What one record means to one component. It is worked out once, for all segments. */
export interface Plan {
  readonly component: Component;
  readonly events: readonly StoredEvent[];
  /** Why the record cannot be read, or has no sequence. */
  readonly unreadable?: Error | undefined;
  readonly routes: readonly (Route & { readonly hash: number })[];
}

// Kept on the record, to go when it does. A WeakMap of this many would slow every collection.
const PLANS = Symbol('plans');

/** The same plan for every segment that shares the record, so that it is decoded once. */
export function sharedPlan(
  component: Component,
  record: EventRecord & { [PLANS]?: Plan[] },
  decode: Decode,
): Plan {
  const plans = record[PLANS];
  let plan = plans?.find((one) => one.component === component);
  if (plan) return plan;
  plan = planFor(component, record, decode);
  // A list that is pushed to keeps room for sixteen more.
  record[PLANS] = plans ? plans.concat(plan) : [plan];
  return plan;
}

export function planFor(component: Component, record: EventRecord, decode: Decode): Plan {
  let events: readonly StoredEvent[] = [];
  let unreadable: Error | undefined;
  try {
    events = decode(record, component.interest);
  } catch (error) {
    unreadable = error as Error;
  }
  let routes: Route[];
  try {
    routes = component.route(record, events, unreadable);
  } catch (cause) {
    // One event that a sequencing policy cannot place must not stop the reader of all segments.
    unreadable = new Error(`No sequence was found for ${record.name}.`, { cause });
    routes = [{ sequence: entityOf(record), events: (events = []), unreadable }];
  }
  return { component, events, unreadable, routes: routes.map(withHash) };
}

function withHash({ sequence, events, unreadable }: Route): Plan['routes'][number] {
  return { sequence, events, unreadable, hash: hashOf(sequence) };
}

/** Whether a record may have further routes, which only what is stored can tell. */
export function isIncomplete({ component, events }: Plan): boolean {
  return component.discover
    ? events.length > 0
    : events.some((event) => isErasureFor(component, event));
}

/** The plans, with the routes added that the component finds in its stored state. */
export async function completePlans(
  component: Component,
  plans: readonly Plan[],
  batch: Batch,
): Promise<readonly Plan[]> {
  const all = plans.flatMap(({ events }) => events);
  const found = new Map(await component.discover?.(all, batch));
  for (const erasure of all.filter((event) => isErasureFor(component, event))) {
    found.set(erasure, [
      ...(found.get(erasure) ?? []),
      ...(await sequencesToClean(component, erasure, batch)),
    ]);
  }
  return plans.map((plan) => {
    const { events, routes } = plan;
    const sequences = new Set(events.flatMap((event) => found.get(event) ?? []));
    for (const { sequence } of routes) sequences.delete(sequence);
    const further = [...sequences].map((sequence) => withHash({ sequence, events }));
    return { ...plan, routes: [...routes, ...further] };
  });
}
