// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { newSaga, runStep, type SagaInstance, type Step } from './context.ts';
export { Sagas } from './sagas.ts';
export { SAGA_STATES } from './saga-table.ts';
