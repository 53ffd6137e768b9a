import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { createApi, messageOf, tokenFor, type Api } from '../api/client.ts';
import type { Description } from '../api/types.ts';
import { SignIn } from './sign-in.tsx';
import { useTheme } from './use-theme.ts';
import { Workspace } from './workspace.tsx';
import './shell.css';

const TOKEN = 'admin-token';

const codeInAddress = () => /^#\/\?code=([\w-]+)$/.exec(location.hash)?.[1];

type Stage =
  | { readonly name: 'signed-out'; readonly error?: string }
  | { readonly name: 'resuming' }
  | { readonly name: 'signed-in'; readonly api: Api; readonly service: Description };

/** Gets a token from a link or the operator, keeps it for the life of the tab, and then shows the console. */
export function App(): VNode {
  const theme = useTheme();
  const [stage, setStage] = useState<Stage>({ name: 'resuming' });

  function signOut(error?: string) {
    sessionStorage.removeItem(TOKEN);
    setStage({ name: 'signed-out', error });
  }

  async function signIn(token: string) {
    const api = createApi(token, () => signOut('The service no longer takes this token.'));
    try {
      const service = await api.get<Description>('/describe');
      sessionStorage.setItem(TOKEN, token);
      setStage({ name: 'signed-in', api, service });
    } catch (error) {
      setStage({ name: 'signed-out', error: messageOf(error) });
    }
  }

  async function resume() {
    const code = codeInAddress();
    let error: string | undefined;
    if (code) {
      history.replaceState(null, '', '#/');
      dispatchEvent(new HashChangeEvent('hashchange'));
      await tokenFor(code).then(
        (token) => sessionStorage.setItem(TOKEN, token),
        (failure: unknown) => (error = messageOf(failure)),
      );
    }
    const token = sessionStorage.getItem(TOKEN);
    if (token) await signIn(token);
    else signOut(error);
  }

  useEffect(() => {
    void resume();
    // After a restart, the new link may be opened in a tab that has the page already.
    const follow = () => void (codeInAddress() && resume());
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);

  switch (stage.name) {
    case 'resuming':
      return (
        <p class="gate muted" role="status">
          Loading…
        </p>
      );
    case 'signed-out':
      return <SignIn token={sessionStorage.getItem(TOKEN)} error={stage.error} onSubmit={signIn} />;
    case 'signed-in':
      return <Workspace {...stage} theme={theme} onSignOut={() => signOut()} />;
  }
}
