import { availableParallelism } from 'node:os';
import { defineConfig, type ViteUserConfig } from 'vitest/config';
import { parseCLI } from 'vitest/node';

/** What every run of tests has in common. */
export const common = {
  // Makes `#lib` imports resolve to the TypeScript source rather than the build.
  ssr: { resolve: { conditions: ['from-source', 'node'] } },
  test: { testTimeout: 120_000, hookTimeout: 120_000, unstubEnvs: true },
} satisfies ViteUserConfig;

// These start OpenTelemetry, which is global to a process.
const NEED_OWN_PROCESS = ['test/libs/telemetry/*.test.ts', 'test/libs/admin/traces.test.ts'];

// These start processes, fill large tables, run the compiler or wait for claims to lapse. They are a
// quarter of the cases and most of the time, so `npm test` leaves them to `npm run test:slow`.
const SLOW = [
  'test/api/public-api.test.ts',
  'test/bank/{demo,format-1}/*.test.ts',
  'test/bank/!(access|accounts|transfers).test.ts',
  'test/bank/transfers-under-kills.test.ts',
  'test/tooling/{generators,layers,scripts,test-run}.test.ts',
  'test/libs/{growth,releases}/*.test.ts',
  'test/libs/personal-data/!(marking|erasing-unit).test.ts',
  'test/libs/service/!(slips|starting).test.ts',
  ...NEED_OWN_PROCESS,
  'test/libs/read-models/{rebuild,*shapes,values}.test.ts',
  'test/libs/*/{embedded*,*processes,long-history,index-ranges,types,misuse}.test.ts',
  'test/libs/*/{inbox,linearizability,pooling}.test.ts',
];

export default defineConfig(({ mode }) => {
  // A file that is asked for by name runs, however slow it is. So do all files with `--mode all`.
  const isFiltered = parseCLI(['vitest', ...process.argv.slice(2)]).filter.length > 0;
  const leftOut = mode === 'test' && !isFiltered ? SLOW : [];
  const all = mode === 'slow' ? SLOW : ['test/**/*.test.ts', 'apps/**/*.test.ts'];
  const project = (test: ViteUserConfig['test'], exclude: string[]) => ({
    ...common,
    test: { ...common.test, ...test, exclude: [...exclude, ...leftOut] },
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
        project({ name: 'shared', isolate: false, include: all }, [
          '**/node_modules/**',
          'test/stack/**',
          'test/bench/**',
          ...NEED_OWN_PROCESS,
        ]),
        project({ name: 'alone', include: NEED_OWN_PROCESS }, []),
      ],
    },
  };
});
