import type { ComponentChildren, VNode } from 'preact';
import type { Polled } from '../api/use-poll.ts';

/** Something that went wrong. */
export function Alert({ children }: { children: ComponentChildren }): VNode {
  return (
    <p class="callout bad" role="alert">
      {children}
    </p>
  );
}

/** Stands where there is nothing to list, and says what would be there. */
export function Empty({ title, children }: { title: string; children: ComponentChildren }): VNode {
  return (
    <div class="card empty">
      <h2>{title}</h2>
      <p class="muted">{children}</p>
    </div>
  );
}

interface LoadedProps<Data> {
  readonly from: Polled<Data>;
  readonly children: (data: Data) => ComponentChildren;
}

/** Shows polled data once it has come. When a poll fails, the last answer stays, under the error. */
export function Loaded<Data>({ from: { data, error }, children }: LoadedProps<Data>): VNode {
  if (data === undefined && !error) {
    return (
      <div class="card skeleton" role="status" aria-label="Loading">
        <span />
        <span />
        <span />
      </div>
    );
  }
  return (
    <>
      {error && (
        <Alert>
          <strong>{data === undefined ? 'Could not load.' : 'Out of date.'}</strong> {error}
        </Alert>
      )}
      {data !== undefined && children(data)}
    </>
  );
}
