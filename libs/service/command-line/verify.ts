import { causeOf, FrameworkError, messageOf } from '#messaging/internal';
import type { Environment, ExtraSettings } from '#settings/internal';
import type { ServiceDefinition } from '../definition.ts';
import { verifyService } from '../verify.ts';
import { print, printable, PROGRESS_MS } from './output.ts';

/**
 * Runs `verify`, and says whether all is well. Findings go to standard output as they are found, as
 * lines or as one JSON document. Progress goes to standard error.
 */
export async function runVerify<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
  { json }: { json: boolean },
): Promise<boolean> {
  const checked: Record<string, number> = {};
  const count = { fault: 0, note: 0 };
  let shownAt = 0;
  let error: string | undefined;
  if (json) await print('{"findings":[');
  try {
    await verifyService(definition, env, {
      progress(kind, soFar) {
        const begins = !(kind in checked);
        checked[kind] = soFar;
        if (!begins && Date.now() - shownAt < PROGRESS_MS) return;
        shownAt = Date.now();
        console.error(begins ? `Checking ${kind}...` : `  ${soFar.toLocaleString('en')} so far`);
      },
      finding(finding) {
        const { level, place, message } = finding;
        const comma = count.fault + count.note > 0 ? ',' : '';
        count[level]++;
        return print(
          json
            ? `${comma}\n${JSON.stringify(finding)}`
            : `${printable(`${level}: ${place}: ${message}`)}\n`,
        );
      },
    });
  } catch (cause) {
    error = messageOf(cause);
    throw cause instanceof FrameworkError
      ? cause
      : new FrameworkError('startup-failed', `The check broke off: ${causeOf(cause)}`);
  } finally {
    const summary = { ok: count.fault === 0 && !error, faults: count.fault, checked, error };
    if (json) await print(`\n],${JSON.stringify(summary).slice(1)}\n`);
  }
  const amounts = Object.entries(checked).map(
    ([kind, amount]) => `${kind} ${amount.toLocaleString('en')}`,
  );
  if (!json) await print(`Checked: ${amounts.join(', ')}. Faults: ${count.fault || 'none'}.\n`);
  return count.fault === 0;
}
