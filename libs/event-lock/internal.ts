// For the service lib only, which offers this to users as `checkEventLock` and the `lock` command.
export { checkLock, updateLock } from './lock-file.ts';
export type { DeclaredEvents } from './lock.ts';
