export { commandFixture, type Expected, type Given, type When } from './command-fixture.ts';
export { projectionFixture, type Projected } from './projection-fixture.ts';
export { sagaFixture, type SagaFixture } from './saga-fixture.ts';
export type { WhenOptions } from './world.ts';
