import type { FlowNode } from './graph.ts';

/** The size of a node, in pixels. */
export const NODE = { width: 164, height: 52 };

const COLUMN = NODE.width + 18;
const ROW = NODE.height + 34;

/** A node, by its top left corner. */
export interface Placed {
  readonly node: FlowNode;
  readonly parent?: FlowNode;
  readonly x: number;
  readonly y: number;
}

/** A line, as an SVG path: from a cause to its effect, or between two chains of one saga. */
export interface Edge {
  readonly kind: 'cause' | 'saga';
  readonly to: FlowNode;
  readonly path: string;
}

/** A drawing. Its nodes are in reading order: each comes before what it caused. */
export interface Drawing {
  readonly nodes: readonly Placed[];
  readonly edges: readonly Edge[];
  readonly width: number;
  readonly height: number;
}

/** Draws trees side by side, from the top down. Each leaf has a column, and a parent is centred. */
export function layOut(roots: readonly FlowNode[]): Drawing {
  const nodes: Placed[] = [];
  const edges: Edge[] = [];
  let leaves = 0;

  function place(node: FlowNode, depth: number, parent?: FlowNode): Placed {
    const placed = { node, parent, x: 0, y: depth * ROW };
    nodes.push(placed);
    const children = node.children.map((child) => place(child, depth + 1, node));
    const [first, last] = [children[0], children.at(-1)];
    placed.x = first && last ? (first.x + last.x) / 2 : leaves++ * COLUMN;
    for (const to of children) edges.push({ kind: 'cause', to: to.node, path: down(placed, to) });
    return placed;
  }

  for (const root of roots) place(root, 0);
  return {
    nodes,
    edges: [...edges, ...sagaEdges(nodes)],
    width: Math.max(0, ...nodes.map(({ x }) => x + NODE.width)),
    height: Math.max(0, ...nodes.map(({ y }) => y + NODE.height)),
  };
}

// Joins a saga's first step in each chain to its first step in the chain before.
function sagaEdges(nodes: readonly Placed[]): Edge[] {
  const edges: Edge[] = [];
  const latest = new Map<string, Placed>();
  for (const step of nodes) {
    const { sagaId, correlationId } = step.node.event.metadata;
    if (step.node.kind !== 'step' || !sagaId) continue;
    const earlier = latest.get(sagaId);
    if (earlier && earlier.node.event.metadata.correlationId === correlationId) continue;
    if (earlier) edges.push({ kind: 'saga', to: step.node, path: across(earlier, step) });
    latest.set(sagaId, step);
  }
  return edges;
}

function down(from: Placed, to: Placed): string {
  const [x1, y1, x2] = [from.x + NODE.width / 2, from.y + NODE.height, to.x + NODE.width / 2];
  return `M${x1} ${y1}C${x1} ${to.y - 8} ${x2} ${y1} ${x2} ${to.y - 8}V${to.y}`;
}

function across(from: Placed, to: Placed): string {
  const [x1, y1, y2] = [from.x + NODE.width, from.y + NODE.height / 2, to.y + NODE.height / 2];
  const middle = (x1 + to.x) / 2;
  return `M${x1} ${y1}C${middle} ${y1} ${middle} ${y2} ${to.x} ${y2}`;
}

/** A node with all that led to it and all that came of it. */
export function lineageOf({ nodes }: Drawing, chosen: FlowNode): Set<FlowNode> {
  const lineage = new Set([chosen]);
  for (const { node, parent } of nodes) if (parent && lineage.has(parent)) lineage.add(node);
  for (const { node, parent } of nodes.toReversed()) {
    if (parent && lineage.has(node)) lineage.add(parent);
  }
  return lineage;
}
