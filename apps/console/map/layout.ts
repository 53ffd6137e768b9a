/** A part of the service, as the admin API's `/map` has it. */
export interface Part {
  readonly id: string;
  readonly kind: string;
  readonly name: string;
  readonly entity?: string;
}

export interface Connection {
  readonly from: string;
  readonly to: string;
  readonly source: 'defined' | 'seen';
}

export interface ServiceMap {
  readonly nodes: readonly Part[];
  readonly edges: readonly Connection[];
}

/** The kinds of part in each column, in the order in which they are stacked. */
export const COLUMNS = [
  { title: 'Routes and schedules', kinds: ['route', 'recurring'], width: 290 },
  { title: 'Commands and queries', kinds: ['command', 'query'], width: 170 },
  { title: 'Events', kinds: ['event'], width: 160 },
  { title: 'Sagas, handlers, projections', kinds: ['saga', 'handlers', 'projection'], width: 170 },
];

export const HEIGHT = 22;
const [GAP, ROW, TOP] = [64, 30, 26];

/** A part, by its top left corner. */
export interface Box {
  readonly part: Part;
  readonly x: number;
  readonly y: number;
  readonly width: number;
}

export interface Drawing {
  readonly boxes: readonly Box[];
  readonly lines: readonly (Connection & { path: string })[];
  readonly width: number;
  readonly height: number;
}

export const leftOf = (column: number): number =>
  COLUMNS.slice(0, column).reduce((x, { width }) => x + width + GAP, 0);

/** Four columns. Messages keep the order of their definitions, and the rest sit near what they touch. */
export function layOut({ nodes, edges }: ServiceMap): Drawing {
  const placed = new Map<string, Box>();
  function wishOf({ id }: Part): number {
    const others = edges.flatMap(({ from, to }) => (from === id ? to : to === id ? from : []));
    const heights = others.flatMap((other) => placed.get(other)?.y ?? []).sort((a, b) => a - b);
    return heights[Math.floor((heights.length - 1) / 2)] ?? Number.MAX_SAFE_INTEGER;
  }
  for (const column of [1, 0, 2, 3]) {
    const { kinds, width } = COLUMNS[column] as (typeof COLUMNS)[number];
    const parts = kinds.flatMap((kind) => nodes.filter((part) => part.kind === kind));
    const wishes = parts.map((part) => ({ part, wish: column === 1 ? 0 : wishOf(part) }));
    let y = TOP - ROW;
    for (const { part, wish } of wishes.sort((a, b) => a.wish - b.wish)) {
      y = Math.max(y + ROW, wish === Number.MAX_SAFE_INTEGER ? 0 : wish);
      placed.set(part.id, { part, x: leftOf(column), y, width });
    }
  }
  const boxes = [...placed.values()].sort((a, b) => a.x - b.x || a.y - b.y);
  return {
    boxes,
    lines: edges.flatMap((edge) => {
      const [from, to] = [placed.get(edge.from), placed.get(edge.to)];
      return from && to ? { ...edge, path: curve(from, to) } : [];
    }),
    width: leftOf(COLUMNS.length) - GAP,
    height: Math.max(TOP, ...boxes.map(({ y }) => y + ROW)),
  };
}

/**
 * From the side of one box that faces the other. Within a column, it loops out to the right. Across
 * the events it runs between two rows, so that it does not seem to touch one.
 */
function curve(from: Box, to: Box): string {
  const [out, into] = [from.x <= to.x ? 1 : -1, from.x < to.x ? -1 : 1];
  const sideOf = ({ x, width }: Box, side: number) => (side > 0 ? x + width : x);
  const bend = (x1: number, y1: number, x2: number, y2: number, side: number) =>
    `C${x1 + (out * GAP) / 2} ${y1} ${x2 + (side * GAP) / 2} ${y2} ${x2} ${y2}`;
  const [x1, y1, x2, y2] = [
    sideOf(from, out),
    from.y + HEIGHT / 2,
    sideOf(to, into),
    to.y + HEIGHT / 2,
  ];
  if (Math.abs(x2 - x1) <= GAP || from.x === to.x)
    return `M${x1} ${y1}${bend(x1, y1, x2, y2, into)}`;
  const y = (out > 0 ? from : to).y + (HEIGHT + ROW) / 2;
  const [enter, leave] = [x1 + out * GAP, x2 + into * GAP];
  return `M${x1} ${y1}${bend(x1, y1, enter, y, into)}H${leave}${bend(leave, y, x2, y2, into)}`;
}
