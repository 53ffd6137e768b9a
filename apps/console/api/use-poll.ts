import { useEffect, useState } from 'preact/hooks';
import { messageOf } from './client.ts';
import { useSession } from './session.ts';

/** The last answer, and the last failure since. With neither, it is still loading. */
export interface Polled<Data> {
  readonly data?: Data;
  readonly error?: string;
}

/**
 * Loads now, after every action, and at intervals while the tab is visible. `key` names what `load`
 * asks for: an answer is never shown under another key. While `held`, nothing changes.
 */
export function usePoll<Data>(
  key: string,
  load: () => Promise<Data>,
  { everyMs = 2000, held = false } = {},
): Polled<Data> {
  const { revision } = useSession();
  const [state, setState] = useState<Polled<Data> & { key?: string }>({});

  useEffect(() => {
    if (held) return;
    let stopped = false;
    let timer: number | undefined;
    const poll = async () => {
      const outcome: Polled<Data> = await load().then(
        (data) => ({ data }),
        (error: unknown) => ({ error: messageOf(error) }),
      );
      if (stopped) return;
      setState((last) => ({ key, data: last.key === key ? last.data : undefined, ...outcome }));
      wait();
    };
    const wait = () => {
      timer = window.setTimeout(() => (document.hidden ? wait() : void poll()), everyMs);
    };
    void poll();
    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  }, [key, revision, everyMs, held]);

  return state.key === key ? state : {};
}
