// For the other libs only. What users need of this lib, they import from `#processors`.
export { answerList } from './lists/list-handler.ts';
export {
  defineList,
  type AnyList,
  type ListOptions,
  type ListPayload,
  type Order,
} from './lists/list.ts';
export { columnsOf, grantsOf, indexesOf, isOwned, kindOf, quoted } from './tables/catalog.ts';
export { EXACT } from './tables/layout.ts';
export { checkOwnTable } from './tables/own-table.ts';
export { ProjectionTable, type Positioned } from './tables/projection-table.ts';
export { createShadow, haveSameRows, isStillAlike, swap } from './tables/shadow-table.ts';
export type { Column, Derived } from './tables/shape.ts';
export { storageOf, type Storage, type StorageOptions } from './tables/storage.ts';
