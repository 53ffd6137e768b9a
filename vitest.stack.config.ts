import { defineConfig } from 'vitest/config';
import { common } from './vitest.config.ts';

// These tests install, build and run whole programs, so they get more time and take turns.
export default defineConfig({
  ssr: common.ssr,
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    include: ['test/stack/**/*.test.ts'],
    fileParallelism: false,
    testTimeout: 600_000,
    hookTimeout: 600_000,
    teardownTimeout: 60_000,
  },
});
