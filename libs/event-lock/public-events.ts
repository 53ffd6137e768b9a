import { asSent } from '#messaging/internal';
import { shapeOf } from '#releases/internal';
import type { z } from 'zod';
import { breachesOf, type Schema } from './schema-change.ts';

/** A public event, as a build declares it. */
export interface DeclaredPublicEvent {
  readonly name: string;
  readonly version: number;
  readonly schema: z.ZodType;
}

/** A public event, as consumers may have seen it. */
export interface LockedPublicEvent extends Omit<DeclaredPublicEvent, 'schema'> {
  readonly schema: Schema;
}

export function publicLockOf(events: readonly DeclaredPublicEvent[]): LockedPublicEvent[] {
  return events
    .map(({ name, version, schema }) => ({ name, version, schema: shapeOf(asSent(schema)) }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Why consumers of a locked public event would not survive this build. */
export function publicProblemsWith(
  locked: LockedPublicEvent,
  events: readonly DeclaredPublicEvent[],
): string[] {
  const { name, version } = locked;
  const label = `The public event ${name} v${version}`;
  const now = events.find((one) => one.name === name);
  if (!now || now.version < version) {
    return [
      `${label} is no longer published. If no consumer needs it, take it out of the lock file.`,
    ];
  }
  if (now.version > version) return [];
  // The other way round from a stored event: here the old schema must read what the new one lets in.
  const fields = breachesOf(shapeOf(asSent(now.schema)), locked.schema, { renamings: false }).map(
    (breach) => /^the payload|^\S+(, \S+)*/.exec(breach)?.[0].replace(/,$/, '') ?? breach,
  );
  if (fields.length === 0) return [];
  return [
    `${label} may now lack, or have other values in: ${[...new Set(fields)].join(', ')}. Its consumers expect the schema in the lock file. Put that back, or give it \`version: ${version + 1}\` once they can read that version.`,
  ];
}
