import { processorPath, type Api } from '../api/client.ts';
import type { RetryReport } from '../api/types.ts';
import { plural } from '../ui/format.ts';

/** Retries one sequence, or all, and says what came of it. Throws if any has failed again. */
export async function retry(api: Api, processor: string, sequence?: string): Promise<string> {
  const path = `${processorPath(processor)}/dead-letters/retry`;
  const { handled, evicted, failed } = await api.post<RetryReport>(path, { sequence });
  const dropped = evicted > 0 ? `, ${evicted} evicted by the policy` : '';
  const outcome = `${plural(handled, 'letter')} handled${dropped}.`;
  if (failed > 0) throw new Error(`${plural(failed, 'sequence')} failed again. ${outcome}`);
  return outcome;
}
