import type { VNode } from 'preact';
import { ExpandingRow, Table } from '../ui/table.tsx';
import { Json } from '../ui/values.tsx';
import { textOf } from './span-details.tsx';
import type { LogLine } from './types.ts';

const TONES: Readonly<Record<string, string>> = { warn: 'warn', error: 'bad', fatal: 'bad' };

/** What was logged in a trace. An error's own message is here, where spans withhold it. */
export function TraceLogs({ logs }: { logs: readonly LogLine[] }): VNode {
  return (
    <Table label="Log lines" columns={['Logged', 'Level', 'Message']} hasActions={false}>
      {logs.map(({ at, level = '', text = '', fields }) => (
        <ExpandingRow title={<code>{at.slice(11)}</code>} details={<Json value={fields} />}>
          <td>
            <span class={`badge ${TONES[level] ?? ''}`}>{level}</span>
          </td>
          <td class="wide logged">
            {textOf(text)}
            {fields.err?.message !== undefined && <p class="cause">{textOf(fields.err.message)}</p>}
          </td>
        </ExpandingRow>
      ))}
    </Table>
  );
}
