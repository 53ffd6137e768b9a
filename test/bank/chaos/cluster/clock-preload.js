// Loaded into each node with --import. On SIGUSR2 it shifts the wall clock by the milliseconds in the
// file that CLOCK_OFFSET_FILE names. Timers and `performance.now()` go on as they were, as in a real jump.
import { readFileSync } from 'node:fs';

const RealDate = Date;
const realNow = Date.now;
let offsetMs = 0;

RealDate.now = () => realNow() + offsetMs;
// A proxy rather than a subclass, so that dates which Node itself makes are still instances of Date.
globalThis.Date = new Proxy(RealDate, {
  construct: (target, values, newTarget) =>
    Reflect.construct(target, values.length > 0 ? values : [RealDate.now()], newTarget),
});

process.on('SIGUSR2', () => {
  offsetMs = Number(readFileSync(process.env.CLOCK_OFFSET_FILE, 'utf8'));
  console.log(`The clock is off by ${offsetMs} ms.`);
});
