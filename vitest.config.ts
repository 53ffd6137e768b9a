import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Makes `#lib` imports resolve to the TypeScript source rather than the build.
  ssr: { resolve: { conditions: ['from-source', 'node'] } },
  test: {
    include: ['test/**/*.test.ts', 'apps/**/*.test.ts'],
    exclude: ['**/node_modules/**', 'test/stack/**', 'test/bench/**'],
    globalSetup: ['test/support/global-setup.ts'],
    // Tests mostly wait, for Postgres or for processes. More than this would run out of connections.
    maxWorkers: Math.min(6, Math.max(2, availableParallelism() - 1)),
    testTimeout: 60_000,
    hookTimeout: 60_000,
    teardownTimeout: 60_000,
  },
});
