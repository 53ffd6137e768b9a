import { counted, groupsIn, sizeOf, type Execute } from '#database/internal';
import { refused } from '#messaging/internal';
import type { Deployment, OrphanPart } from '#releases/internal';
import { dropMessagesOfSagas, offerAgain, renameScope } from '#scheduling/internal';
import type { SagaParts } from './runner.ts';
import { GROUP_INDEX, type SagaGroup } from './saga-table.ts';
import { writersOf } from './stored-state.ts';

const DELETED_AT_ONCE = 5000;

/** Sagas that no live node defines, can read, or has every handler for. */
export async function orphanedSagas(
  { store, releases }: SagaParts,
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  async function remove({ type, definition, version }: SagaGroup): Promise<void> {
    for (;;) {
      const { rows } = await execute<{ id: string }>(
        `delete from sagas where id = any (array(
           select id from sagas where (${Object.values(GROUP_INDEX).join()}) = ($1, $2, $3) limit $4))
         returning id`,
        [type, definition, version, DELETED_AT_ONCE],
      );
      if (rows.length === 0) return;
      await dropMessagesOfSagas(
        execute,
        store,
        rows.map(({ id }) => id),
      );
    }
  }

  async function rename(type: string, to: string): Promise<void> {
    if (!deployment.live('processor', to).some(({ version }) => version !== undefined)) {
      throw refused(`${type} has running sagas, and no live node defines a saga ${to}.`);
    }
    await execute('update sagas set type = $2, definition = null where type = $1', [type, to]);
    await execute('update saga_associations set type = $2 where type = $1', [type, to]);
    await renameScope(execute, 'saga', type, to);
  }

  const parts: OrphanPart[] = [];
  for (const group of await groupsIn<SagaGroup>(execute, 'sagas', GROUP_INDEX)) {
    const { type, version } = group;
    // A node of format version 1 records no definitions, so it may well be able to run these sagas.
    if (deployment.runnersOf(type).some(({ definitions }) => !definitions)) continue;
    const live = deployment.live('processor', type);
    const isLacking = (work: string) => !live.some(({ takes }) => takes.includes(work));
    const writer = writersOf(group.definition, deployment).find(
      ({ retired, takes }) => !retired && takes.some(isLacking),
    );
    const isReadable = live.some((one) => (one.version ?? 0) >= version);
    if (isReadable && !writer) continue;
    const sagas = counted(await sizeOf(execute, 'sagas', GROUP_INDEX, group), 'running saga');
    const description = `It has ${sagas} of version ${version}.`;
    const retire = () => remove(group);
    if (live.length === 0) {
      parts.push({
        kind: 'processor',
        name: type,
        description,
        retire,
        move: (to) => rename(type, to),
      });
    } else if (!isReadable) {
      parts.push({ kind: 'saga-version', name: `${type}:${version}`, description, retire });
    } else if (writer) {
      parts.push({
        kind: 'definition',
        name: type,
        description: `${sagas} may be waiting for a handler that is gone: ${writer.takes.find(isLacking)}.`,
        retire: () => releases.retire(execute, writer).then(() => offerAgain(execute, type)),
      });
    }
  }
  return parts;
}
