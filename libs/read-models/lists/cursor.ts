import { invalidInput } from '#messaging/internal';
import { fingerprintOf } from '#releases/internal';

/** Where a row stands in a list: the text of its sort column, and its key. */
export type Place = readonly [value: string | null, key: string];

/**
 * A place as a client keeps it. `scope` stands for the list, its order and its filters. The checksum
 * finds mistakes, and is no signature: a forged cursor leads only to rows that the request may list.
 */
export function cursorAt(place: Place, scope: unknown): string {
  return Buffer.from(JSON.stringify(place)).toString('base64url') + fingerprintOf(scope, place);
}

export function placeIn(cursor: string, scope: unknown): Place {
  const place = parse(cursor.slice(0, -fingerprintOf().length));
  if (place && cursorAt(place, scope) === cursor) return place;
  throw badCursor();
}

export function badCursor(): Error {
  const message = 'This cursor is damaged, or is from another list, order or filter';
  return invalidInput([{ path: 'after', message }]);
}

function parse(text: string): Place | undefined {
  try {
    const [value, key] = JSON.parse(Buffer.from(text, 'base64url').toString()) as unknown[];
    const isPlace = (value === null || typeof value === 'string') && typeof key === 'string';
    return isPlace ? [value, key] : undefined;
  } catch {
    return undefined;
  }
}
