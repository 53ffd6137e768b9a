import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import icon from '../icon.svg';
import { formatCount } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { SECTIONS } from './sections.ts';
import type { Theme } from './use-theme.ts';

interface Props {
  readonly current: string;
  /** By page, how many things there need an operator. */
  readonly alarms: Readonly<Record<string, number>>;
  readonly theme: Theme;
  readonly onSignOut: () => void;
}

/** The service's name, and the way to each section. */
export function Sidebar({ current, alarms, theme, onSignOut }: Props): VNode {
  const { service } = useSession();
  return (
    <header class="sidebar">
      <div class="brand">
        <img src={icon} alt="" width="30" height="30" />
        <div>
          <strong>{service.name}</strong>
          <small>{service.version}</small>
        </div>
      </div>
      <nav aria-label="Sections">
        {SECTIONS.map(({ page, title, icon }, index) => (
          <a
            key={page}
            href={hrefOf(page)}
            aria-current={page === current ? 'page' : undefined}
            aria-keyshortcuts={String((index + 1) % 10)}
          >
            <svg viewBox="0 0 20 20" aria-hidden="true">
              <path d={icon} />
            </svg>
            <span class="grow">{title}</span>
            {!!alarms[page] && <span class="badge bad">{formatCount(alarms[page])}</span>}
            <kbd aria-hidden="true">{(index + 1) % 10}</kbd>
          </a>
        ))}
      </nav>
      <div class="sidebar-foot">
        <a href="docs" target="_blank">
          Admin API
        </a>
        <button onClick={theme.cycle}>Theme: {theme.name}</button>
        <button onClick={onSignOut}>Sign out</button>
      </div>
    </header>
  );
}
