import { availableParallelism } from 'node:os';
import { defineConfig, type ViteUserConfig } from 'vitest/config';

/** What every run of tests has in common. */
export const common = {
  // Makes `#lib` imports resolve to the TypeScript source rather than the build.
  ssr: { resolve: { conditions: ['from-source', 'node'] } },
  test: { testTimeout: 120_000, hookTimeout: 120_000, unstubEnvs: true },
} satisfies ViteUserConfig;

// These start OpenTelemetry, which is global to a process.
const NEED_OWN_PROCESS = ['test/libs/telemetry/*.test.ts', 'test/libs/admin/traces.test.ts'];

// `npm run test:quick` leaves these out. They start processes, fill large tables, run the compiler
// or wait for claims to lapse.
const SLOW = [
  'test/{bank,tooling}/**',
  'test/api/public-api.test.ts',
  'test/libs/{growth,personal-data,releases,service,telemetry}/**',
  'test/libs/**/{embedded*,*processes,long-history,index-ranges,types,misuse}.test.ts',
  'test/libs/**/{inbox,linearizability,rebuild,shapes}.test.ts',
];

export default defineConfig(({ mode }) => {
  const project = (test: ViteUserConfig['test'], exclude: string[]) => ({
    ...common,
    test: { ...common.test, ...test, exclude: [...exclude, ...(mode === 'quick' ? SLOW : [])] },
  });
  return {
    ssr: common.ssr,
    test: {
      globalSetup: ['test/support/global-setup.ts'],
      // One more than the cores, since tests often wait. Over six would run out of connections.
      maxWorkers: Math.min(6, availableParallelism() + 1),
      teardownTimeout: 60_000,
      projects: [
        // Loading the libs takes a second, so files share a process, one after another.
        project(
          { name: 'shared', isolate: false, include: ['test/**/*.test.ts', 'apps/**/*.test.ts'] },
          ['**/node_modules/**', 'test/stack/**', 'test/bench/**', ...NEED_OWN_PROCESS],
        ),
        project({ name: 'alone', include: NEED_OWN_PROCESS }, []),
      ],
    },
  };
});
