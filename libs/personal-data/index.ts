export { hashed, personal, SubjectErased } from '#messaging/internal';
export { EraseSubject } from './erasure.ts';
export type { MasterKey } from './keys/master-key.ts';
export { ExportSubject, type SubjectData } from './subject-export.ts';
