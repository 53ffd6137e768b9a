import { availableParallelism } from 'node:os';
import { defineConfig, type ViteUserConfig } from 'vitest/config';

/** What every run of tests has in common. */
export const common = {
  // Makes `#lib` imports resolve to the TypeScript source rather than the build.
  ssr: { resolve: { conditions: ['from-source', 'node'] } },
  test: { testTimeout: 60_000, hookTimeout: 60_000, unstubEnvs: true },
} satisfies ViteUserConfig;

// These set up global tracing, or have fixtures that add hooks as they are imported.
const NEED_OWN_PROCESS = [
  'test/libs/{database,event-store,telemetry}/**/*.test.ts',
  'test/libs/admin/traces.test.ts',
];

const project = (test: ViteUserConfig['test']) => ({
  ...common,
  test: { ...common.test, ...test },
});

export default defineConfig({
  ssr: common.ssr,
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    // Tests wait much of the time, for Postgres or for processes. More would run out of connections.
    maxWorkers: Math.min(6, availableParallelism() + 2),
    teardownTimeout: 60_000,
    projects: [
      // Loading the libs takes a second, so files share a process, one after another.
      project({
        name: 'shared',
        isolate: false,
        include: ['test/**/*.test.ts', 'apps/**/*.test.ts'],
        exclude: ['**/node_modules/**', 'test/stack/**', 'test/bench/**', ...NEED_OWN_PROCESS],
      }),
      project({ name: 'alone', include: NEED_OWN_PROCESS }),
    ],
  },
});
