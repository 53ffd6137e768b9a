export { exportLog } from './export.ts';
export { importLog, type ImportOptions, type ImportReport } from './import.ts';
