import { inspect } from 'node:util';
import type { Figures } from './measurements/deposits.ts';

/** What a run has found. A measurement that failed in any round has no figures. */
export interface Findings {
  readonly measured: Record<string, Figures[]>;
  readonly failed: readonly string[];
}

/** Runs each round's measurements in turn. One that fails is not run again, and the others go on. */
export async function runRounds(
  rounds: readonly (readonly string[])[],
  measure: (name: string) => Promise<Figures>,
  print: (text: string) => void,
): Promise<Findings> {
  const measured: Record<string, Figures[]> = {};
  const failed: string[] = [];
  for (const [at, names] of rounds.entries()) {
    for (const name of names.filter((one) => !failed.includes(one))) {
      print(`Round ${at + 1} of ${rounds.length}: ${name.padEnd(24)}`);
      try {
        const figures = await measure(name);
        (measured[name] ??= []).push(figures);
        print(`${summaryOf(figures)}\n`);
      } catch (error) {
        delete measured[name];
        failed.push(name);
        print(`FAILED\n${inspect(error)}\n`);
      }
    }
  }
  return { measured, failed };
}

function summaryOf(figures: Figures): string {
  return Object.entries(figures)
    .filter(([, value]) => value !== 0)
    .map(([field, value]) => `${field} ${Number(value.toPrecision(4))}`)
    .join(', ');
}
