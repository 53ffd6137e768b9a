import type { Settings } from '#settings';

/** Whether a node runs any processor, and so also delivers scheduled messages. */
export function worksInBackground({ PROCESSORS }: Settings): boolean {
  return PROCESSORS === 'all' || PROCESSORS.length > 0;
}
