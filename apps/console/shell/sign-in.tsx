import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import icon from '../icon.svg';
import { Alert } from '../ui/states.tsx';

interface Props {
  /** One that is kept, but could not be checked. */
  readonly token: string | null;
  readonly error?: string;
  readonly onSubmit: (token: string) => Promise<void>;
}

/** The form that asks for the admin token. */
export function SignIn({ token: kept, error, onSubmit }: Props): VNode {
  const [token, setToken] = useState(kept ?? '');
  const [busy, setBusy] = useState(false);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);

  function submit(event: Event) {
    event.preventDefault();
    setBusy(true);
    void onSubmit(token.trim()).finally(() => setBusy(false));
  }

  return (
    <main class="gate">
      <form class="card stack" onSubmit={submit}>
        <img src={icon} alt="" width="40" height="40" />
        <h1>Operator’s console</h1>
        <p class="muted">
          The token is the setting <code>ADMIN_TOKEN</code>. Without one, the service makes a token
          and prints it at start.
        </p>
        <label class="field">
          Admin token
          <input
            ref={input}
            type="password"
            autocomplete="off"
            required
            pattern="[ -~]+"
            title="A token has only ASCII characters."
            value={token}
            onInput={({ currentTarget }) => setToken(currentTarget.value)}
          />
        </label>
        {error && !busy && <Alert>{error}</Alert>}
        <button class="button primary" aria-busy={busy}>
          Sign in
        </button>
      </form>
    </main>
  );
}
