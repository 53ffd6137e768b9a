import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Api } from '../api/client.ts';
import { SessionContext, type Notice } from '../api/session.ts';
import type { Description } from '../api/types.ts';
import { Layout } from './layout.tsx';
import { Toast } from './toast.tsx';
import type { Theme } from './use-theme.ts';

interface Props {
  readonly api: Api;
  readonly service: Description;
  readonly theme: Theme;
  readonly onSignOut: () => void;
}

/** Gives the pages their session, and shows what they report. */
export function Workspace({ api, service, theme, onSignOut }: Props): VNode {
  const [notice, setNotice] = useState<Notice | undefined>(undefined);
  const [revision, setRevision] = useState(0);
  const session = useMemo(() => {
    const report = (latest: Notice) => {
      setNotice(latest);
      setRevision((last) => last + 1);
    };
    return { api, service, revision, report };
  }, [api, service, revision]);

  return (
    <SessionContext.Provider value={session}>
      <Layout theme={theme} onSignOut={onSignOut} />
      <Toast notice={notice} onDismiss={() => setNotice(undefined)} />
    </SessionContext.Provider>
  );
}
