import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import type { Sample } from './checks/recovery.ts';

const EVERY_MS = 50;

// A rebuild's second table is left out: it never passes the live one, and may wait for it.
const SAMPLE = `
  select (select max(position)::int from bank.events) as head, json_agg(one) as processors
  from (select processor as name, min(position) as lowest, max(position) as highest,
          bool_or(replaying) as replaying
        from bank.segments where processor not like '%@next' group by processor) one`;

/** Samples the processors' positions, past the nodes' proxies, for as long as anyone waits. */
export class ProgressSampler {
  readonly #pool: pg.Pool;
  readonly #waiting = new Set<(sample: Sample) => void>();
  #closed = false;

  constructor(databaseUrl: string) {
    this.#pool = new pg.Pool({ connectionString: databaseUrl, max: 1 });
    // Postgres crashes now and then, and the next sample connects again.
    this.#pool.on('error', () => undefined);
    void this.#run();
  }

  /** Gives the time of the first sample, begun after this call, that `holds`; or infinity if none does. */
  when(holds: (sample: Sample) => boolean, timeoutMs: number): Promise<number> {
    const since = performance.now();
    return new Promise((resolve) => {
      const finish = (time: number) => {
        clearTimeout(timer);
        this.#waiting.delete(look);
        resolve(time);
      };
      const look = (sample: Sample) => sample.start >= since && holds(sample) && finish(sample.end);
      const timer = setTimeout(finish, timeoutMs, Infinity);
      this.#waiting.add(look);
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#pool.end();
  }

  async #run(): Promise<void> {
    for (; !this.#closed; await pause(EVERY_MS)) {
      if (this.#waiting.size === 0) continue;
      const start = performance.now();
      const result = await this.#pool.query<Sample>(SAMPLE).catch(() => undefined);
      if (!result) continue;
      const sample = { ...result.rows[0]!, start, end: performance.now() };
      for (const look of this.#waiting) look(sample);
    }
  }
}
