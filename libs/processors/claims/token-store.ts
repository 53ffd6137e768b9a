import type { Database, Execute } from '#database/internal';
import { Batcher, FrameworkError } from '#messaging/internal';
import { narrow, positionOf, type Segment, type Token } from '#sources/internal';
import { columnsOf, putSegment } from './segment-row.ts';

/** One node's right to work on a segment. */
export interface Claim {
  readonly processor: string;
  readonly segment: Segment;
  /** Raised by every claim, reset, split and merge. It is the fence; the owner's name is not. */
  readonly epoch: number;
  /** As last stored. */
  readonly token: Token;
}

/** A segment as the store has it. */
export interface SegmentState extends Claim {
  /** Null when it is unclaimed, or its owner has been silent for too long. */
  readonly owner: string | null;
  /** Its processor is paused, or an operator is changing it: nobody should work on it. */
  readonly withheld: boolean;
  /** Why its last batch failed. */
  readonly error: string | null;
}

/** A claim's next token. `era` is that in which the events up to it were read. */
export interface Progress {
  readonly claim: Claim;
  readonly token: Token;
  readonly era?: number;
}

/** What a node learns of a processor as a whole when it claims a segment. */
export interface ProcessorFacts {
  /** The head of the log when the processor was made. */
  readonly historyUntil: number;
  /** The fingerprints of definitions that were rolled back, and that work is still kept for. */
  readonly awaited: readonly string[];
}

interface Row extends Omit<SegmentState, 'segment' | 'token'>, Segment {
  readonly token: string;
}

/** The assignments that end a segment's claim: no batch that began under it can commit. */
export const UNCLAIM = `owner = null, epoch = nextval('epochs')`;

const WITHHELD = `(s.held_until > now() or (select paused from processors where name = s.processor))`;
const silentSince = (ms: string) => `s.renewed_at < now() - ${ms} * interval '1 millisecond'`;
const CLAIMS = `json_to_recordset($1) as c(processor text, id integer, epoch bigint, was text,
  token text, position bigint, replaying boolean, era integer)`;
const FENCE = `s.processor = c.processor and s.id = c.id and s.epoch = c.epoch`;
const UNLESS_LOCKED = `exists (
  select from segments where processor = c.processor and id = c.id for no key update skip locked)`;

/** The segments of all processors: how far each has come, and which node works on it. */
export class TokenStore {
  readonly node: string;
  readonly claimTimeoutMs: number;
  readonly #database: Database;
  // It skips rows that are locked, so that one segment cannot hold up those of other processors.
  readonly #together = new Batcher<Progress, boolean>({
    serve: (all) => this.#update(this.#database.pool.write, all, `and ${UNLESS_LOCKED}`),
  });

  constructor(database: Database, node: string, claimTimeoutMs: number) {
    this.node = node;
    this.claimTimeoutMs = claimTimeoutMs;
    this.#database = database;
  }

  /** The same for as long as this store's data lives, and different for every other store. */
  async storageId(): Promise<string> {
    const { rows } = await this.#database.pool.read<{ id: string }>('select id from token_storage');
    return rows[0]?.id ?? '';
  }

  /** Makes a processor's segments, unclaimed, at a token. False if it has them already. */
  initialise(processor: string, segments: readonly Segment[], token: Token): Promise<boolean>;
  /** `head` is that of the log: subscribers hear nothing of the events up to it. @internal */
  initialise(
    processor: string,
    segments: readonly Segment[],
    token: Token,
    head: number,
  ): Promise<boolean>;
  initialise(
    processor: string,
    segments: readonly Segment[],
    token: Token,
    head = 0,
  ): Promise<boolean> {
    return this.#database.pool.transaction(async (execute) => {
      // The update changes nothing, but makes those who come at once wait for each other.
      await execute(
        `insert into processors as p (name) values ($1)
         on conflict (name) do update set paused = p.paused`,
        [processor],
      );
      if ((await this.segments([processor], execute)).length > 0) return false;
      await execute(
        `update processors
         set started_after = $2, history_until = $3, began_at = now(),
           paused = paused or moved_to is not null
         where name = $1`,
        [processor, positionOf(token), head],
      );
      for (const segment of segments) {
        await putSegment(execute, processor, segment, narrow(token, segment));
      }
      return true;
    });
  }

  /** Every segment of these processors, in order. */
  async segments(
    processors: readonly string[],
    execute: Execute = this.#database.pool.read,
  ): Promise<SegmentState[]> {
    const { rows } = await execute<Row>(
      `select processor, id, mask, epoch, token, error, ${WITHHELD} as withheld,
              case when not ${silentSince('$2')} then owner end as owner
       from segments s where processor = any ($1) order by processor, id`,
      [processors, this.claimTimeoutMs],
    );
    return rows.map(({ id, mask, token, ...rest }) => ({
      ...rest,
      segment: { id, mask },
      token: JSON.parse(token) as Token,
    }));
  }

  /** The segments that this node could claim. */
  async available(processor: string): Promise<Segment[]> {
    const all = await this.segments([processor]);
    return all
      .filter(({ owner, withheld }) => !withheld && (owner ?? this.node) === this.node)
      .map(({ segment }) => segment);
  }

  /** Claims a segment and fetches its token. Throws `claim-lost` or `segment-changed`. */
  async claim(processor: string, segment: Segment): Promise<Claim> {
    return (await this.claimAs(undefined, processor, segment)).claim;
  }

  /** Like `claim`, but only while the definition with this fingerprint is in charge. @internal */
  async claimAs(
    definition: string | undefined,
    processor: string,
    segment: Segment,
  ): Promise<{ claim: Claim } & ProcessorFacts> {
    const { control } = this.#database;
    // The processor's row is locked so that no other definition can be taking charge meanwhile.
    const { rows } = await control.write<{ epoch: number; token: string } & ProcessorFacts>(
      `update segments set owner = $4, epoch = nextval('epochs'), renewed_at = now(), error = null
       from (select coalesce(history_until, 0) as "historyUntil", coalesce(awaited, '{}') as awaited
             from processors
             where name = $1 and ($6::text is null or definition = $6) for share skip locked) p
       where (processor, id) = (
         select processor, id from segments s
         where processor = $1 and id = $2 and mask = $3 and not ${WITHHELD}
           and (owner is null or owner = $4 or ${silentSince('$5')})
         for update skip locked)
       returning epoch, token, "historyUntil", awaited`,
      [processor, segment.id, segment.mask, this.node, this.claimTimeoutMs, definition],
    );
    const [row] = rows;
    if (!row) throw await this.#refusal(control.read, { processor, segment });
    const { epoch, token, ...facts } = row;
    return {
      claim: { processor, segment, epoch, token: JSON.parse(token) as Token },
      ...facts,
    };
  }

  /** Stores a token, with whatever else the transaction holds. Throws if the claim is gone. */
  async store(execute: Execute, progress: Progress): Promise<void> {
    const [stored] = await this.storeAll(execute, [progress]);
    if (!stored) throw await this.#refusal(execute, progress.claim);
  }

  /** Stores a token that has no writes to commit with, in a statement shared with others. @internal */
  async storeWithoutWrites(progress: Progress): Promise<void> {
    if (await this.#together.submit(progress)) return;
    await this.store(this.#database.pool.writeFor(progress.claim.processor), progress);
  }

  /** Stores many tokens at once, and says of each whether its claim still held. */
  storeAll(execute: Execute, all: readonly Progress[]): Promise<boolean[]> {
    return this.#update(execute, all);
  }

  /** Renews a claim. Throws unless it holds, and its token is the stored one. */
  async extend(claim: Claim): Promise<void> {
    await this.#fenced(claim, 'update segments s set renewed_at = now() from');
  }

  /** Renews the claims that hold. One whose token is being stored just now is renewed by that. */
  async extendAll(claims: readonly Claim[], execute: Execute): Promise<void> {
    await execute(
      `update segments set renewed_at = now() where (processor, id) in (
         select s.processor, s.id from segments s, ${CLAIMS} where ${FENCE}
         for update of s skip locked)`,
      [JSON.stringify(claims.map(keyOf))],
    );
  }

  /** Notes why a segment is stuck, or that it no longer is. */
  async report(claim: Claim, error: string | null): Promise<void> {
    await this.#fenced(claim, 'update segments s set error = $2 from', error);
  }

  /** Gives a claim up. Nothing happens if it is gone. */
  async release(claim: Claim): Promise<void> {
    await this.#database.control.write(
      `update segments s set ${UNCLAIM} from ${CLAIMS} where ${FENCE}`,
      [JSON.stringify([keyOf(claim)])],
    );
  }

  /** Deletes a segment's token. Only its owner can. */
  async delete(claim: Claim): Promise<void> {
    await this.#fenced(claim, 'delete from segments s using');
  }

  async #update(execute: Execute, all: readonly Progress[], condition = ''): Promise<boolean[]> {
    const claims = all.map(({ claim, token, era }) => ({
      ...keyOf(claim),
      ...columnsOf(token),
      era,
    }));
    // The last token is compared too: a commit of unknown outcome, or a restore, may have moved it.
    const { rows } = await execute<{ epoch: number }>(
      `update segments s set token = c.token, position = c.position, replaying = c.replaying,
         error = null, renewed_at = clock_timestamp()
       from ${CLAIMS} where ${FENCE} and s.token = c.was and coalesce(c.era = store_era(), true)
       ${condition} returning s.epoch`,
      [JSON.stringify(claims)],
    );
    return all.map(({ claim }) => rows.some(({ epoch }) => epoch === claim.epoch));
  }

  async #fenced(claim: Claim, statement: string, ...values: unknown[]): Promise<void> {
    const { pool } = this.#database;
    const { rowCount } = await pool.write(
      `${statement} ${CLAIMS} where ${FENCE} and s.token = c.was`,
      [JSON.stringify([keyOf(claim)]), ...values],
    );
    if (rowCount === 0) throw await this.#refusal(pool.read, claim);
  }

  async #refusal(execute: Execute, claim: Pick<Claim, 'processor' | 'segment'>): Promise<Error> {
    const { processor, segment } = claim;
    const name = `Segment ${segment.id} of ${processor}`;
    const now = (await this.segments([processor], execute)).find(
      (state) => state.segment.id === segment.id && state.segment.mask === segment.mask,
    );
    if (!now) return new FrameworkError('segment-changed', `${name} has been split or merged.`);
    const details = { owner: now.owner };
    return new FrameworkError('claim-lost', `${name} is not this node’s to work on.`, { details });
  }
}

/** Ends every claim on a processor's segments, and forgets why their last batches failed. */
export async function revokeClaims(execute: Execute, processor: string): Promise<void> {
  await execute(`update segments set ${UNCLAIM}, error = null where processor = $1`, [processor]);
}

function keyOf({ processor, segment, epoch, token }: Claim) {
  return { processor, id: segment.id, epoch, was: JSON.stringify(token) };
}
