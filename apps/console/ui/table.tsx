import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Paging } from '../api/use-list.ts';

interface TableProps {
  readonly label: string;
  readonly columns: readonly string[];
  /** The last column has the actions, and only screen readers are given its name. True unless given. */
  readonly hasActions?: boolean;
  readonly children: ComponentChildren;
}

/** A table that scrolls sideways when it must. */
export function Table({ label, columns, hasActions = true, children }: TableProps): VNode {
  return (
    <div class="table">
      <table aria-label={label} class={hasActions ? 'with-actions' : undefined}>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column} scope="col">
                <span>{column}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

interface RowProps {
  /** The first cell, which opens and closes the row. */
  readonly title: ComponentChildren;
  readonly details: ComponentChildren;
  readonly onOpen?: () => void;
  /** The other cells. */
  readonly children: readonly VNode[];
}

/** A row with more to show beneath it. */
export function ExpandingRow({ title, details, onOpen, children }: RowProps): VNode {
  const [open, setOpen] = useState(false);
  const toggle = () => {
    setOpen(!open);
    if (!open) onOpen?.();
  };
  return (
    <>
      <tr>
        <td>
          <button class="disclosure" aria-expanded={open} onClick={toggle}>
            {title}
          </button>
        </td>
        {children}
      </tr>
      {open && (
        <tr class="details">
          <td colSpan={children.length + 1}>{details}</td>
        </tr>
      )}
    </>
  );
}

/** The buttons that turn a list's pages, if it has several. */
export function Pager({ back, forward }: Paging): VNode | null {
  if (!back && !forward) return null;
  return (
    <nav class="row end" aria-label="Pages">
      <button class="button" aria-disabled={!back} onClick={back}>
        Previous
      </button>
      <button class="button" aria-disabled={!forward} onClick={forward}>
        Next
      </button>
    </nav>
  );
}
