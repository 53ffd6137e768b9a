// For the service lib only. What this lib offers to users is its two commands.
export { exportLog } from './export.ts';
export { importLog } from './import.ts';
