import type { ComponentChildren, VNode } from 'preact';
import { formatRelative } from './format.ts';

/** A time, relative to the present. The exact one is its tooltip. */
export function Time({ at }: { at: string }): VNode {
  return (
    <time dateTime={at} title={at}>
      {formatRelative(at, Date.now())}
    </time>
  );
}

/** A value under its label. Several go in a `dl`. */
export function Fact({ label, children }: { label: string; children: ComponentChildren }): VNode {
  return (
    <div class="fact">
      <dt>{label}</dt>
      <dd>{children}</dd>
    </div>
  );
}

// Splitting by it puts the strings at the odd places.
const STRINGS = /("[^"\\]*(?:\\.[^"\\]*)*":?)/;

/** Indented and coloured JSON. */
export function Json({ value }: { value: unknown }): VNode {
  const parts = JSON.stringify(value ?? null, null, 2).split(STRINGS);
  return (
    <pre>
      {parts.map((part, index) =>
        index % 2 === 0 ? (
          part
        ) : (
          <span class={part.endsWith(':') ? 'muted' : 'string'}>{part}</span>
        ),
      )}
    </pre>
  );
}

/** JSON on one line, cut off where its cell ends. */
export function Preview({ value }: { value: unknown }): VNode {
  return <code class="preview muted">{JSON.stringify(value ?? null).slice(0, 200)}</code>;
}
