import type { Erasure } from '../history.ts';

/** Once an erasure is acknowledged, no node may show the data, and its key must be gone for good. */
export function checkErasures(
  erasures: readonly Erasure[],
  subjectsWithKeys: readonly string[],
): string[] {
  const hasKey = new Set(subjectsWithKeys);
  return erasures.flatMap(({ customerId, emailsAfter }) => [
    ...(emailsAfter.some(Boolean) ? [`${customerId} was shown with an address afterwards`] : []),
    ...(hasKey.has(customerId) ? [`${customerId} still has a key`] : []),
  ]);
}
