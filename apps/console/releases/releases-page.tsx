import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import type { LiveNode, Orphan } from '../api/types.ts';
import { usePoll, type Polled } from '../api/use-poll.ts';
import { Page } from '../ui/page.tsx';
import { Empty, Loaded } from '../ui/states.tsx';
import { Table } from '../ui/table.tsx';
import { OrphanRow } from './orphan-row.tsx';

/** The stored work that no live node defines. */
export function useOrphans(): Polled<Orphan[]> {
  const { api } = useSession();
  const load = async () => (await api.get<{ items: Orphan[] }>('/orphans')).items;
  return usePoll('orphans', load, { everyMs: 5000 });
}

/** The live nodes by release, and what none of them defines. */
export function ReleasesPage({ orphans }: { orphans: Polled<Orphan[]> }): VNode {
  const { api } = useSession();
  const nodes = usePoll(
    'nodes',
    async () => (await api.get<{ items: LiveNode[] }>('/nodes')).items,
  );
  return (
    <Page
      title="Releases"
      lead="The nodes that are live, and stored work that none of them defines."
    >
      <Loaded from={orphans}>
        {(all) =>
          all.length === 0 ? (
            <Empty title="Nothing is orphaned">
              All stored work has a live node that defines it.
            </Empty>
          ) : (
            <Table label="Orphans" columns={['Orphan', 'Kind', 'What waits', 'Actions']}>
              {all.map((orphan) => (
                <OrphanRow key={`${orphan.kind} ${orphan.name}`} {...orphan} />
              ))}
            </Table>
          )
        }
      </Loaded>
      <Loaded from={nodes}>
        {(all) => (
          <Table label="Nodes" columns={['Node', 'Release', 'Processors', 'Actions']}>
            {all.map(({ id, release, processors }) => (
              <tr key={id}>
                <td class="nowrap">{id}</td>
                <td class="nowrap">
                  {release ? <code>{release}</code> : <span class="badge warn">not recorded</span>}
                </td>
                <td class="wide">{processors.join(', ') || 'none'}</td>
                <td />
              </tr>
            ))}
          </Table>
        )}
      </Loaded>
    </Page>
  );
}
