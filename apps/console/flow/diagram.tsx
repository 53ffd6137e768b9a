import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { formatDuration } from '../ui/format.ts';
import type { FlowNode } from './graph.ts';
import { lineageOf, NODE, type Drawing } from './layout.ts';

interface Props {
  readonly drawing: Drawing;
  readonly chosen: FlowNode;
  readonly onChoose: (node: FlowNode) => void;
}

/** A flow as buttons joined by lines. Those to and from the chosen one stand out. */
export function Diagram({ drawing, chosen, onChoose }: Props): VNode {
  const { nodes, edges, width, height } = drawing;
  const lineage = lineageOf(drawing, chosen);
  const start = Math.min(...nodes.map(({ node }) => Date.parse(node.event.at)));
  const canvas = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const button = canvas.current?.querySelector('[aria-pressed=true]');
    button?.scrollIntoView({ block: 'nearest', inline: 'center' });
  }, []);

  return (
    <section class="card diagram" aria-label="Diagram">
      <div class="viewport">
        <div ref={canvas} class="canvas" style={sized(width, height)}>
          <svg width={width} height={height} aria-hidden="true">
            <marker
              id="arrow"
              viewBox="0 0 8 8"
              refX="8"
              refY="4"
              markerWidth="5"
              markerHeight="5"
              orient="auto"
            >
              <polygon points="0,0 8,4 0,8" />
            </marker>
            {edges.map(({ kind, to, path }) => (
              <path d={path} class={`edge-${kind} ${lineage.has(to) ? 'lit' : ''}`} />
            ))}
          </svg>
          {nodes.map(({ node, x, y }) => (
            <button
              key={node.id}
              class={`node ${node.kind}`}
              style={{ left: `${x}px`, top: `${y}px`, ...sized(NODE.width, NODE.height) }}
              title={node.name}
              aria-pressed={node === chosen}
              onClick={() => onChoose(node)}
            >
              <small>{captionOf(node, start)}</small>{' '}
              <strong>{node.kind === 'step' ? `on ${node.name}` : node.name}</strong>
            </button>
          ))}
        </div>
      </div>
      <Legend />
    </section>
  );
}

function Legend(): VNode {
  return (
    <div class="row legend" aria-hidden="true">
      {Object.entries({ command: 'Command', event: 'Event', step: 'Saga step' }).map(
        ([kind, name]) => (
          <small class={`row tight ${kind}`}>
            <i class="swatch" /> {name}
          </small>
        ),
      )}
      <small class="row tight step">
        <i class="dashes" /> The same saga
      </small>
    </div>
  );
}

function sized(width: number, height: number) {
  return { width: `${width}px`, height: `${height}px` };
}

function captionOf({ kind, event }: FlowNode, start: number): string {
  switch (kind) {
    case 'event':
      return `#${event.position} · +${formatDuration(Date.parse(event.at) - start)}`;
    case 'command':
      return 'command';
    case 'step':
      return event.metadata.saga ?? '';
    case 'unstored':
      return 'deadline or reply';
  }
}
