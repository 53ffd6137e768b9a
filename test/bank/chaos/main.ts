// `npm run chaos`. See docs/chaos.md.
import { randomInt } from 'node:crypto';
import { chmod, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { plants } from './plants.ts';
import { runRound } from './round.ts';

const SHOWN = 3;
const USAGE = `Usage: npm run chaos -- [--seed N] [--faults N] [--plant NAME] [--keep]
  --seed    fixes the faults and the commands; random unless given
  --faults  how many to inflict: 27 unless given
  --keep    keeps the database and the logs
  --plant   breaks a copy of the product, so that the audit should fail:
${Object.entries(plants)
  .map(([name, { description }]) => `              ${name}: ${description}`)
  .join('\n')}`;

function readOptions() {
  const { values } = parseArgs({
    options: {
      seed: { type: 'string', default: String(randomInt(1_000_000)) },
      faults: { type: 'string', default: '27' },
      plant: { type: 'string' },
      keep: { type: 'boolean', default: false },
    },
  });
  for (const name of ['seed', 'faults'] as const) {
    if (!/^\d{1,15}$/.test(values[name])) throw new Error(`--${name} must be a whole number.`);
  }
  if (values.plant !== undefined && !Object.hasOwn(plants, values.plant)) {
    throw new Error(`There is no fault ${values.plant} to plant.`);
  }
  const plant = values.plant === undefined ? undefined : plants[values.plant];
  return { seed: Number(values.seed), faults: Number(values.faults), plant, keep: values.keep };
}

let options: ReturnType<typeof readOptions>;
try {
  options = readOptions();
} catch (error) {
  console.error(`${(error as Error).message}\n\n${USAGE}`);
  process.exit(2);
}

const { seed, faults, plant, keep } = options;
const folder = await mkdtemp(join(tmpdir(), 'myelin-chaos-'));
// Under root, Postgres runs as another user, who must be able to pass through.
await chmod(folder, 0o711);
const start = Date.now();
console.log(`Seed ${seed}, ${faults} faults.${plant ? ` Planted: ${plant.description}.` : ''}`);
try {
  const findings = await runRound({ seed, faults, plant, folder, report: console.log });
  for (const [claim, against] of Object.entries(findings)) {
    console.log(against.length === 0 ? `ok      ${claim}` : `FAILED  ${claim} (${against.length})`);
    for (const finding of against.slice(0, SHOWN)) console.log(`          ${finding}`);
    if (against.length > 0) process.exitCode = 1;
  }
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
if (keep) console.log(`The database and the logs are in ${folder}.`);
else await rm(folder, { recursive: true, force: true });
const seconds = Math.round((Date.now() - start) / 1000);
console.log(`\nSeed ${seed} ${process.exitCode ? 'failed' : 'passed'} in ${seconds} s.`);
// Clients that were still retrying when a fault failed to end must not hold the process.
process.exit();
