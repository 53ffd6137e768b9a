import type { Component } from '#event-handlers/internal';
import type { EventRecord } from '#event-store';
import { needOf, positionOf, replayOf, type Stretch, type Token } from '#sources/internal';
import type { Planner } from '../streaming/batch-run.ts';

// Where sequences come from payloads, an event that cannot be read is parked under a guess. Later
// events of its true sequence would overtake it, perhaps in another segment. Its tags are intact,
// though, so every later event that has its first tag waits for it, each in its own sequence.

/** A parked event that could not be read, and the sequence that was guessed for it. */
export interface UnreadableLetter {
  readonly sequence: string;
  readonly position: number;
  readonly tag: string;
}

/** The unreadable letter that an event of this sequence must not overtake, if there is one. */
export function awaitedBy(
  { position, tags }: EventRecord,
  sequence: string,
  letters: readonly UnreadableLetter[],
): UnreadableLetter | undefined {
  return letters.find(
    (letter) =>
      letter.position < position && letter.sequence !== sequence && tags.includes(letter.tag),
  );
}

/**
 * The position up to which a segment may handle a stretch. A batch looks for unreadable letters once,
 * so it ends with such an event, and it starts on one only when that is parked or is its own to park.
 */
export async function limitForUnreadable(
  planner: Planner,
  { records }: Stretch,
  token: Token,
  allTokens: () => Promise<Token[]>,
): Promise<number> {
  const guessing = planner.components.filter(guessesSequences);
  for (const record of guessing.length > 0 ? records : []) {
    const routes = guessing
      .flatMap((component) => planner.planOf(component, record).routes)
      .filter(({ unreadable }) => unreadable);
    if (routes.length === 0) continue;
    // Where several components fail at one record, their segments go in the order of the routes.
    const own = routes.findIndex(({ hash }) => needOf(token, hash, record));
    const awaited = own < 0 ? routes : routes.slice(0, own);
    const tokens = awaited.length > 0 ? await allTokens() : [];
    const isPending = awaited.some(({ hash }) => tokens.some((one) => needOf(one, hash, record)));
    return isPending ? record.position - 1 : record.position;
  }
  return Infinity;
}

export function guessesSequences({ deadLetters, sequencesByPayload }: Component): boolean {
  return deadLetters !== undefined && sequencesByPayload === true;
}

/**
 * The part of a stretch before the first record that cannot be read, where its sequence is unknown and
 * it will not be parked. Any segment may be the one that needs it, so none may pass it. Throws its
 * error if the token has come up to it. `isTagged` says whether records carry their events' tags.
 */
export function beforeUnplaceable(
  planner: Planner,
  stretch: Stretch,
  token: Token,
  isTagged: boolean,
): Stretch {
  const stopping = planner.components.filter(
    (one) =>
      one.stopsAtUnreadable === true || (!one.deadLetters && (!isTagged || one.sequencesByPayload)),
  );
  const replayedUntil = replayOf(token)?.until ?? -Infinity;
  for (const [at, record] of stopping.length > 0 ? stretch.records.entries() : []) {
    const error = stopping
      .filter(({ replay }) => replay !== 'skip' || record.position > replayedUntil)
      .map((component) => planner.planOf(component, record).unreadable)
      .find((one) => one !== undefined);
    if (!error) continue;
    if (at === 0 && positionOf(stretch.tokenAfter(0)) <= positionOf(token)) throw error;
    return { ...stretch, records: stretch.records.slice(0, at) };
  }
  return stretch;
}
