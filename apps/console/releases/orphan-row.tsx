import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import type { Orphan } from '../api/types.ts';
import { ConfirmButton } from '../ui/confirm-button.tsx';

const CONSEQUENCES: Readonly<Record<string, string>> = {
  definition:
    'Nothing will wait for that definition any more. What only it handles is passed over or parked.',
  rows: 'The rows stay as they are, and are no longer reported.',
};

/** An orphan, to move or retire. */
export function OrphanRow({ kind, name, description, movable }: Orphan): VNode {
  const { api } = useSession();
  const path = `/orphans/${kind}/${encodeURIComponent(name)}`;

  async function move(form: FormData) {
    const to = (form.get('to') as string).trim();
    await api.post(`${path}/move`, { to });
    return `Moved ${name} to ${to}.`;
  }

  async function retire() {
    await api.delete(path);
    return `Retired ${name}.`;
  }

  return (
    <tr>
      <td class="nowrap">{name}</td>
      <td class="nowrap">{kind.replace('-', ' ')}</td>
      <td class="wide">{description}</td>
      <td class="actions">
        {movable && (
          <ConfirmButton verb="Move" question={`Move ${name}?`} action={move}>
            <label class="field">
              To the {kind} named
              <input name="to" required autocomplete="off" />
            </label>
          </ConfirmButton>
        )}
        <ConfirmButton verb="Retire" question={`Retire ${name}?`} action={retire}>
          <p class="muted">{CONSEQUENCES[kind] ?? `This deletes it for good. ${description}`}</p>
        </ConfirmButton>
      </td>
    </tr>
  );
}
