import { sqlStateOf, type Database, type Execute } from '#database/internal';
import type { EventStore } from '#event-store';
import { messageOf } from '#messaging/internal';
import type { Verifier } from '#releases/internal';
import { hashOf, owns } from '#sources/internal';
import type { TokenStore } from '../claims/token-store.ts';
import type { StreamingProcessor } from '../streaming/streaming-processor.ts';
import { positionsOf } from './succession.ts';

const NO_TABLE_OR_COLUMN = /^(42P01|42703)$/;

/** What a processor is checked with. */
export interface VerifyParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly tokens: TokenStore;
  /** The service's own migrations that the database has yet to get. */
  readonly pending: readonly string[];
}

/** Checks a processor's tokens, and has each of its components check what it has stored. */
export async function verifyProcessor(
  { name, components, definition }: StreamingProcessor,
  { database, store, tokens, pending }: VerifyParts,
  verifier: Verifier,
): Promise<void> {
  const report = (level: 'fault' | 'note', place: string, message: string) =>
    verifier.report({ level, place, message });
  const segments = await tokens.segments([name]);
  if (segments.length === 0) return report('note', `processor ${name}`, 'It has yet to start.');
  if (definition.source) return;
  if (segments.some(({ token }) => !Array.isArray(token.shares))) {
    return report('fault', `processor ${name}`, 'A token is damaged.');
  }
  const [furthest, head] = [Math.max(...positionsOf(segments)), await store.index.head()];
  if (furthest > head) {
    const message = `It stands at position ${furthest}, past the head of the log at ${head}, and would skip the events up to there.`;
    await report('fault', `processor ${name}`, message);
  }
  const shareOfAll = segments.reduce((sum, { segment }) => sum + 1 / (segment.mask + 1), 0);
  if (shareOfAll !== 1) {
    await report('fault', `processor ${name}`, 'Its segments do not hold each sequence once.');
  }
  // As JSON, because a database of format version 1 has no such column.
  const { rows } = await database.pool.read<{ position: number | null; isOwn: boolean }>(
    `select (to_json(p) ->> 'started_after')::bigint as position, to_json(p) ->> 'projection' is null as "isOwn"
     from processors p where name = $1`,
    [name],
  );
  const startedAfter = rows[0]?.position ?? ((definition.startAt ?? 'tail') === 'tail' ? 0 : null);

  for (const component of components.filter((one) => 'verify' in one)) {
    const place = `projection ${component.name}`;
    if (startedAfter === null) {
      await report('note', place, 'It is not checked: where it started was not recorded.');
      continue;
    }
    async function positionsOf(sequences: readonly string[], execute: Execute) {
      const shares = (await tokens.segments([name], execute)).flatMap(({ token }) => token.shares);
      const { rows: parked } = await execute<{ sequence: string }>(
        `select sequence from dead_sequences
         where processor = $1 and component = $2 and sequence = any ($3)`,
        [name, component.name, sequences],
      );
      return sequences.map((sequence) => {
        const share = shares.find((one) => owns(one, hashOf(sequence)));
        const isParked = parked.some((one) => one.sequence === sequence);
        return isParked || share?.replay ? undefined : share?.position;
      });
    }
    try {
      await component.verify?.({
        ...{ ...verifier, database, store, startedAfter, positionsOf },
        isUnadopted: rows[0]?.isOwn === true,
        furthest: (execute) => furthestOf(tokens, name, execute),
      });
    } catch (error) {
      if (!NO_TABLE_OR_COLUMN.test(sqlStateOf(error) ?? '')) throw error;
      if (pending.length === 0)
        await report('fault', place, `Its table does not fit: ${messageOf(error)}.`);
      else
        await report(
          'note',
          place,
          `It is not checked before ${pending.join(', ')}: ${messageOf(error)}.`,
        );
    }
  }
}

async function furthestOf(tokens: TokenStore, name: string, execute: Execute): Promise<number> {
  return Math.max(...positionsOf(await tokens.segments([name], execute)));
}
