import type { Settings } from '#settings';

/** Whether a node runs any processor, and so also delivers scheduled messages. */
export function worksInBackground({ PROCESSORS }: Settings): boolean {
  return PROCESSORS === 'all' || PROCESSORS.length > 0;
}

/** Whether a node runs the processor of this name. */
export function runsProcessor({ PROCESSORS }: Settings, name: string): boolean {
  return PROCESSORS === 'all' || PROCESSORS.includes(name);
}
