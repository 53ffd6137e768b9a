import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Api } from './client.ts';
import type { Description } from './types.ts';

/** What an action came to. */
export interface Notice {
  readonly tone: 'good' | 'bad';
  readonly text: string;
}

/** What every page has once the token has been accepted. */
export interface Session {
  readonly api: Api;
  readonly service: Description;
  /** Changes with each report, which makes everything on the page load again. */
  readonly revision: number;
  /** Tells the operator what an action came to. */
  readonly report: (notice: Notice) => void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

/** The session of the enclosing `Workspace`. */
export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error('This component needs a Workspace around it.');
  return session;
}
