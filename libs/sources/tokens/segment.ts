/** A share of all sequences: those whose hash, under the mask, equals the id. */
export interface Segment {
  readonly id: number;
  readonly mask: number;
}

/** The segment that has every sequence. */
export const wholeSegment: Segment = { id: 0, mask: 0 };

/** The mask of the smallest segment. A processor has at most 256. */
export const FINEST_MASK = 255;

/** FNV-1a with a final mix. Stored tokens depend on it, so it must never change. */
export function hashOf(sequence: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < sequence.length; index++) {
    hash = Math.imul(hash ^ sequence.charCodeAt(index), 0x01000193);
  }
  // Segments go by the low bits, which FNV alone leaves poorly mixed.
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0;
}

export function owns({ id, mask }: Segment, hash: number): boolean {
  return (hash & mask) === id;
}

/** The two halves of a segment. The first keeps its id. */
export function halvesOf({ id, mask }: Segment): [Segment, Segment] {
  const finer = mask * 2 + 1;
  return [
    { id, mask: finer },
    { id: id + mask + 1, mask: finer },
  ];
}

/** The segment that this is a half of. */
export function parentOf({ id, mask }: Segment): Segment {
  return { id: id & (mask >> 1), mask: mask >> 1 };
}

/** What two segments have in common. One is always inside the other, or they are apart. */
export function overlapOf(a: Segment, b: Segment): Segment | undefined {
  const [coarse, { id, mask }] = a.mask <= b.mask ? [a, b] : [b, a];
  return owns(coarse, id) ? { id, mask } : undefined;
}

/** `count` segments that have every sequence between them. */
export function evenSegments(count: number): Segment[] {
  const segments = [wholeSegment];
  while (segments.length < count) segments.push(...halvesOf(segments.shift() as Segment));
  return segments.sort((a, b) => a.id - b.id);
}
