import { useLayoutEffect, useState } from 'preact/hooks';

const KEY = 'theme';
const NEXT = { system: 'dark', dark: 'light', light: 'system' } as const;

type Name = keyof typeof NEXT;

/** The chosen colours, and the way to the next choice. */
export interface Theme {
  readonly name: Name;
  readonly cycle: () => void;
}

/** Applies the operator's choice of colours, and remembers it. */
export function useTheme(): Theme {
  const [name, setName] = useState<Name>(() => {
    const kept = localStorage.getItem(KEY);
    return kept === 'dark' || kept === 'light' ? kept : 'system';
  });
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = name;
    localStorage.setItem(KEY, name);
  }, [name]);
  return { name, cycle: () => setName(NEXT[name]) };
}
