export type { Association, AssociationValue } from './association.ts';
export type { SagaContext } from './context.ts';
export { defineSaga, type Saga, type SagaDefinition, type SagaOptions } from './saga.ts';
export type { Sagas, RunningSaga } from './sagas.ts';
