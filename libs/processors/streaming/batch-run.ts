import {
  pace,
  type Batch,
  type Component,
  type Delivery,
  type ReplayStatusContext,
} from '#event-handlers/internal';
import { personalPartsOf, type EventRecord } from '#event-store/internal';
import { needOf, type Stretch, type Token } from '#sources/internal';
import { completePlans, isIncomplete, type Plan } from '../plan.ts';

/** After this long a batch commits what it has, so that slow handlers show progress and can stop. */
const TIME_BOX_MS = 200;

/** What a processor's components make of records. */
export interface Planner {
  readonly components: readonly Component[];
  /** The head of the log when the processor was made. */
  readonly historyUntil: number;
  planOf(component: Component, record: EventRecord): Plan;
}

/** Whether any record of a stretch may need a handler in this segment. */
export function hasWork(planner: Planner, { records }: Stretch, token: Token): boolean {
  return planner.components.some((component) =>
    records.some((record) => {
      const plan = planner.planOf(component, record);
      return (
        isIncomplete(plan) ||
        plan.routes.some((route) => deliveryOf(component, route, record, token))
      );
    }),
  );
}

/** Hands a stretch to the components, and says how many of its records are done. */
export async function deliver(
  planner: Planner,
  { records }: Stretch,
  token: Token,
  batch: Batch,
  timeBoxed: boolean,
): Promise<number> {
  const { components } = planner;
  const step = !batch.isolating && components.every(({ batched }) => batched) ? records.length : 1;
  const deadline = timeBoxed ? performance.now() + TIME_BOX_MS : Infinity;
  for (const record of records) {
    for (const { values } of personalPartsOf(record)) batch.unit.notePersonal(values);
  }
  let done = 0;
  while (done < records.length && (done === 0 || performance.now() < deadline)) {
    const slice = records.slice(done, (done += step));
    for (const component of components) {
      const known: Plan[] = [];
      for (const record of slice) {
        const turn = pace(batch, known.push(planner.planOf(component, record)));
        if (turn) await turn;
      }
      const plans = known.some(isIncomplete) ? await completePlans(component, known, batch) : known;
      const deliveries: Delivery[] = [];
      slice.forEach((record, index) => {
        for (const route of plans[index]?.routes ?? []) {
          const delivery = deliveryOf(component, route, record, token);
          if (!delivery) continue;
          const historic = record.position <= planner.historyUntil;
          deliveries.push(historic ? { ...delivery, historic } : delivery);
        }
      });
      if (deliveries.length > 0) await component.handle(deliveries, batch);
    }
  }
  return done;
}

/** Tells the components that this segment's replay starts, or has ended. */
export async function announce(
  { components }: Planner,
  status: ReplayStatusContext['status'],
  batch: Batch,
): Promise<void> {
  const context = { status, segment: batch.segment, db: batch.database.dbIn(batch.unit) };
  for (const component of components) {
    await batch.bounded(`A replay handler of ${component.name}`, () =>
      component.replayStatus?.(context),
    );
  }
}

/** Tells the components that the processor's replay has ended, if this segment is the last to end it. */
export async function announceIfLast({ components }: Planner, batch: Batch): Promise<void> {
  const { database, unit, processor, segment } = batch;
  const hearing = components.filter((component) => 'wholeReplayStatus' in component);
  if (hearing.length === 0) return;
  const execute = database.executeIn(unit);
  // Of segments that end together, each would otherwise find the other still replaying.
  await execute(
    `select pg_advisory_xact_lock(hashtext('replay ' || $1), hashtext(current_schema))`,
    [processor],
  );
  const { rowCount: others } = await execute(
    'select from segments where processor = $1 and id <> $2 and replaying',
    [processor, segment.id],
  );
  for (const component of others === 0 ? hearing : []) {
    await batch.bounded(`A replay handler of ${component.name}`, () =>
      component.wholeReplayStatus?.({ status: 'finished', db: database.dbIn(unit) }),
    );
  }
}

/** What a route means to the segment with this token: nothing, if it is another's or is done. */
function deliveryOf(
  component: Component,
  { hash, sequence, events, unreadable }: Plan['routes'][number],
  record: EventRecord,
  token: Token,
): Delivery | undefined {
  const need = component.replaysWholeSequences
    ? needOf(token, hash, { position: record.position, name: '', tags: [sequence] })
    : needOf(token, hash, record);
  // An imported event has had its effects where it came from.
  if (!need || (record.imported && component.replay !== 'handle')) return undefined;
  const replaying = need === 'replayed' || Boolean(record.imported && !component.storage);
  if (replaying && component.replay === 'skip') return undefined;
  return { record, sequence, events, unreadable, replaying };
}
