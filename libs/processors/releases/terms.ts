import type { Execute } from '#database/internal';

/** The part of the log that a processor has handled with one definition in charge. */
export interface Term {
  readonly processor: string;
  readonly definition: string;
  readonly after: number;
  readonly upTo: number;
}

/** Puts a definition in charge of a processor whose segments stand at these positions. */
export async function beginTerm(
  execute: Execute,
  processor: string,
  { definition, awaited }: { definition: string; awaited: readonly string[] },
  positions: readonly number[],
): Promise<void> {
  const { rowCount: ended } = await execute(
    'update myelin_processor_terms set up_to = $2 where processor = $1 and up_to is null',
    [processor, Math.max(...positions)],
  );
  // What was handled before any definition was recorded is taken to be the first one's work.
  const after = ended ? Math.min(...positions) : 0;
  await execute(
    `with appointed as (update processors set definition = $2, awaited = $4 where name = $1)
     insert into myelin_processor_terms (processor, definition, after) values ($1, $2, $3)`,
    [processor, definition, after, awaited],
  );
}

/** The terms in which something was handled. The present one reaches to the furthest segment. */
export async function termsOfAll(execute: Execute): Promise<Term[]> {
  const { rows } = await execute<Term>(
    `select * from (
       select processor, definition, after, coalesce(
         up_to, (select max(position) from segments where processor = t.processor)) as "upTo"
       from myelin_processor_terms t) terms
     where "upTo" > after order by processor, after`,
  );
  return rows;
}

/** Forgets which definitions have been in charge of a processor. */
export async function deleteTerms(execute: Execute, processor: string): Promise<void> {
  await execute('delete from myelin_processor_terms where processor = $1', [processor]);
}

/** Gives a processor's terms to another, in place of its own. `copies` maps their fingerprints. */
export async function moveTerms(
  execute: Execute,
  processor: string,
  to: string,
  copies: ReadonlyMap<string, string>,
): Promise<void> {
  await deleteTerms(execute, to);
  await execute(
    `update myelin_processor_terms
     set processor = $2, definition = coalesce($3::json ->> definition, definition)
     where processor = $1`,
    [processor, to, JSON.stringify(Object.fromEntries(copies))],
  );
}

/** Has all that the processor has stored count as the work of the definition in charge. */
export async function mergeTerms(execute: Execute, processor: string): Promise<void> {
  await execute(
    `with ended as (delete from myelin_processor_terms where processor = $1 and up_to is not null)
     update myelin_processor_terms set after = 0 where processor = $1 and up_to is null`,
    [processor],
  );
}
