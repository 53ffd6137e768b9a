export { commandFixture, type Expected, type Given, type When } from './command-fixture.ts';
export { projectionFixture, type Projected } from './projection-fixture.ts';
export { sagaFixture, type SagaFixture } from './saga-fixture.ts';
export { TestClock } from './test-clock.ts';
export type { FixtureOptions } from './test-environment.ts';
export { timePasses, type Time, type TimePasses } from './time.ts';
export type { WhenOptions } from './fixture-runtime.ts';
