import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { useSession } from '../api/session.ts';

interface Props {
  readonly title: string;
  readonly lead: string;
  readonly tools?: ComponentChildren;
  readonly children?: ComponentChildren;
}

/** A page under its heading, which takes the focus so that Tab goes on from there. */
export function Page({ title, lead, tools, children }: Props): VNode {
  const { service } = useSession();
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => {
    document.title = `${title} · ${service.name}`;
    heading.current?.focus();
  }, [title, service]);

  return (
    <main class="page stack">
      <div class="row">
        <div class="grow">
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          <p class="muted">{lead}</p>
        </div>
        {tools}
      </div>
      {children}
    </main>
  );
}
