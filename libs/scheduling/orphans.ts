import { counted, groupsIn, MOST_COUNTED, sizeOf, type Execute } from '#database/internal';
import type { EventStore } from '#event-store';
import { refused } from '#messaging/internal';
import type { Deployment, OrphanPart } from '#releases/internal';
import { SCHEDULER, takesGroup, type MessageGroup } from './definition.ts';
import { removeMessages } from './removal.ts';

const TABLE = 'scheduled_messages';
const INDEX = {
  name: 'name',
  version: 'version',
  kind: 'kind',
  scopeKind: `coalesce(scope_kind, '')`,
  scopeType: `coalesce(scope_type, '')`,
};
const IN_GROUP = `(${Object.values(INDEX).join()}) = ($1, $2, $3, $4, $5)`;
/** Offers a message that a release has left to every release, that one included. */
const OFFER = `left_by = case when left_by is not null then '' end`;
const DROPPED_AT_ONCE = 5000;

/** Scheduled messages that no live node can deliver. */
export async function orphanedMessages(
  store: EventStore,
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const live = deployment.live('scheduler', SCHEDULER);
  const isTaken = (group: MessageGroup) => live.some((one) => takesGroup(one, group));
  const parts: OrphanPart[] = [];
  const reported = new Set<string>();
  for (const group of await groupsIn<MessageGroup>(execute, TABLE, INDEX)) {
    const { name, version, kind, scopeKind, scopeType } = group;
    const isOfLostSaga = scopeKind === 'saga' && !deployment.hasProcessor(scopeType);
    // A command or an event that a saga has scheduled for later needs that saga no more.
    const needsOwner = kind === 'deadline' || kind === 'saga-command';
    if (isTaken(group) && !(isOfLostSaga && needsOwner)) continue;
    reported.add(name);
    const values = [name, version, kind, scopeKind, scopeType];
    const waiting = counted(await sizeOf(execute, TABLE, INDEX, group), 'scheduled message');
    const part = {
      description: `Nothing takes ${waiting} of ${name} v${version}.`,
      retire: () => dropAll(execute, store, IN_GROUP, values),
    };
    const changing = (field: 'name' | 'scopeType') => async (to: string) => {
      if (!isTaken({ ...group, [field]: to }))
        throw refused(`As ${to}, no live node would take ${name} v${version} either.`);
      if (field === 'scopeType') await renameScope(execute, scopeKind, scopeType, to);
      else
        await execute(`update ${TABLE} set name = $6, ${OFFER} where ${IN_GROUP}`, [...values, to]);
    };
    const isOfLostEntity =
      scopeKind === 'entity' && deployment.live('entity', scopeType).length === 0;
    if (needsOwner && (isOfLostSaga || isOfLostEntity)) {
      const owner = isOfLostSaga ? 'processor' : 'entity';
      parts.push({ ...part, kind: owner, name: scopeType, move: changing('scopeType') });
    } else parts.push({ ...part, kind: 'message', name, move: changing('name') });
  }
  const left = await leftByAll(store, deployment, execute);
  return [...parts, ...left.filter(({ name }) => !reported.has(name))];
}

// While several releases live, a message that one has left may be on its way to another.
async function leftByAll(
  store: EventStore,
  { deliveringRelease: release }: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  if (!release) return [];
  const { rows } = await execute<{ name: string; count: number; error: string }>(
    `select name, count(*), min(error) as error
     from (select name, error from ${TABLE} where left_by = any (array[$1])
           order by left_by, offered_at limit ${MOST_COUNTED}) some_left
     group by name order by name`,
    [release],
  );
  return rows.map(({ name, count, error }) => ({
    kind: 'message',
    name,
    description: `The one release that delivers messages has left ${counted(count, 'scheduled message')}. ${error}`,
    retire: () => dropAll(execute, store, 'left_by = $1 and name = $2', [release, name]),
  }));
}

/** Drops the deadlines and the commands of these sagas. */
export function dropMessagesOfSagas(
  execute: Execute,
  store: EventStore,
  ids: readonly string[],
): Promise<void> {
  const condition = `scope_id = any ($1) and scope_kind = 'saga' and kind in ('deadline', 'saga-command')`;
  return dropAll(execute, store, condition, [ids]);
}

/** Gives the messages of one kind of saga or entity to another. */
export async function renameScope(
  execute: Execute,
  kind: string,
  type: string,
  to: string,
): Promise<void> {
  await execute(
    `update ${TABLE} set scope_type = $3, ${OFFER} where scope_kind = $1 and scope_type = $2`,
    [kind, type, to],
  );
}

/** Has every release look again at what was left of one kind of saga's messages. */
export async function offerAgain(execute: Execute, saga: string): Promise<void> {
  await execute(
    `update ${TABLE} set ${OFFER} where left_by is not null and scope_kind = 'saga' and scope_type = $1`,
    [saga],
  );
}

async function dropAll(
  execute: Execute,
  store: EventStore,
  condition: string,
  values: readonly unknown[],
) {
  for (;;) {
    const { rows } = await execute<{ id: string }>(
      `select id from ${TABLE} where ${condition} limit ${DROPPED_AT_ONCE}`,
      values,
    );
    if (rows.length === 0) return;
    await removeMessages(
      execute,
      store,
      rows.map(({ id }) => id),
    );
  }
}
