export type { Association, AssociationValue } from './association.ts';
export { newSaga, runStep, type SagaContext, type SagaInstance, type Step } from './context.ts';
export { defineSaga, type Saga, type SagaDefinition, type SagaOptions } from './saga.ts';
export { Sagas, type RunningSaga } from './sagas.ts';
