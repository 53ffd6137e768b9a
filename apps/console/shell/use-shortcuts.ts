import { useLayoutEffect } from 'preact/hooks';
import { hrefOf } from '../ui/route.ts';
import { SECTIONS } from './sections.ts';

/** A digit opens its section, and `/` goes to the page's filter. */
export function useShortcuts(): void {
  useLayoutEffect(() => {
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
}

function onKey(event: KeyboardEvent): void {
  const typing = event.target instanceof Element && event.target.matches('input, select');
  if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
  if (document.querySelector('dialog[open]')) return;
  const section = SECTIONS.find((_, index) => String((index + 1) % 10) === event.key);
  if (section) location.hash = hrefOf(section.page);
  const filter = document.querySelector<HTMLElement>('[role=search] input');
  if (event.key === '/' && filter) {
    event.preventDefault();
    filter.focus();
  }
}
