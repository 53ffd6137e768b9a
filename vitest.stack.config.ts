import { defineConfig } from 'vitest/config';
import base from './vitest.config.ts';

// These tests install, build and run whole programs, so they get more time and take turns.
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ['test/stack/**/*.test.ts'],
    exclude: ['**/node_modules/**'],
    fileParallelism: false,
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
