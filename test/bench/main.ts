// `npm run bench`. docs/performance.md has the method.
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { median } from './load.ts';
import type { Figures } from './measurements/deposits.ts';
import { missingFor } from './needs.ts';
import { onlyOnce, programme } from './programme.ts';
import { rowsOf, tableOf, withRanges } from './report.ts';
import { runRounds } from './rounds.ts';
import { setStage } from './stage.ts';

const USAGE = `npm run bench -- [--json] [--rounds 3] [--seconds 5] [--soak 300] [--only name,name]
Names: ${Object.keys(programme).join(', ')}`;

function refuse(reason: string): never {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const text = (fallback: string) => ({ type: 'string', default: fallback }) as const;
  const only = text(Object.keys(programme).join());
  const options = {
    json: { type: 'boolean' },
    rounds: text('3'),
    seconds: text('5'),
    soak: text('300'),
    only,
  } as const;
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    return refuse((error as Error).message);
  }
}

const given = readArguments();
const names = given.only.split(',');
const [rounds, seconds, soakSeconds] = (['rounds', 'seconds', 'soak'] as const).map((name) =>
  /^[1-9]\d*$/.test(given[name]) ? Number(given[name]) : refuse(`--${name} takes a whole number.`),
);
for (const name of names) if (!Object.hasOwn(programme, name)) refuse(`Nothing is named ${name}.`);
const missing = missingFor(names);
if (missing.length > 0) refuse(missing.join('\n'));

const stage = await setStage({ warmUpSeconds: 10, seconds, soakSeconds });
const repeated = names.filter((name) => !onlyOnce.includes(name));
const { measured, failed } = await runRounds(
  Array.from({ length: rounds }, (_, round) => (round === 0 ? names : repeated)),
  (name) => programme[name](stage),
  (text) => process.stderr.write(text),
).finally(() => stage.close());

// A failure in any round counts, so those are added up.
const combine = (field: string, values: number[]) =>
  ['failures', 'missing'].includes(field) ? values.reduce((a, b) => a + b) : median(values);
const medians: Record<string, Figures> = {};
for (const [name, all] of Object.entries(measured)) {
  const fields = Object.keys(all[0]);
  medians[name] = Object.fromEntries(
    fields.map((field) => [
      field,
      combine(
        field,
        all.map((one) => one[field]),
      ),
    ]),
  );
}

const hardware = `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
const setting = `${hardware}; Node ${process.versions.node}; ${stage.postgres}`;
const eachRound = Array.from({ length: rounds }, (_, round) =>
  Object.fromEntries(Object.entries(measured).map(([name, all]) => [name, all[round] ?? all[0]])),
);
const rows = withRanges(rowsOf(medians), eachRound.map(rowsOf));
console.log(
  given.json
    ? JSON.stringify({ setting, rounds, seconds, rows, medians, measured, failed }, null, 2)
    : `\n${setting}. Medians of ${rounds} rounds of ${seconds} s.\n\n${tableOf(rows)}`,
);
if (failed.length > 0) {
  console.error(`\nThese failed, and have no figures: ${failed.join(', ')}`);
  process.exitCode = 1;
}
