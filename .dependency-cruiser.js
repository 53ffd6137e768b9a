/** Lowest first. A lib imports only from lines above its own in this list. */
const LAYERS = [
  ['messaging'],
  ['conversion', 'telemetry'],
  ['settings', 'database'],
  ['releases'],
  ['event-store', 'event-lock'],
  ['commands', 'queries', 'log-file', 'sources'],
  ['scheduling', 'read-models'],
  ['event-handlers'],
  ['entities', 'processors', 'recurring'],
  ['http', 'sagas'],
  ['integration', 'personal-data'],
  ['admin', 'testing'],
  ['service'],
];

const anyOf = (libs) => `^libs/(${libs.join('|')})/`;
const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

export default {
  forbidden: [
    ...LAYERS.map((layer, level) =>
      forbid(
        'layer-order',
        'A lib imports only from lower layers. Declare an interface, and let service fill it.',
        { path: anyOf(layer) },
        { path: '^libs/', pathNot: anyOf(['$1', ...LAYERS.slice(0, level).flat()]) },
      ),
    ),
    forbid(
      'lib-without-layer',
      'Give a new lib a place in LAYERS.',
      { path: '^libs/', pathNot: anyOf(LAYERS.flat()) },
      {},
    ),
    forbid('no-cycles', 'Move what both sides need into a third file.', {}, { circular: true }),
    forbid(
      'past-index',
      "Import another lib as '#name' or '#name/internal'.",
      { path: '^libs/([^/]+)/' },
      { path: '^libs/', pathNot: '^libs/($1/|[^/]+/(index|internal)\\.ts$)' },
    ),
    forbid(
      'past-index',
      "Import a lib as '#name'. Only libs and tests may use what it keeps internal.",
      { pathNot: '^(libs|test)/' },
      { path: '^libs/', pathNot: '^libs/[^/]+/index\\.ts$' },
    ),
    forbid(
      'lib-imports-app',
      'The libs and their tests must outlive any app, and its migrations.',
      { path: '^(libs|test/libs|test/support|migrations/core)/' },
      { path: '^(apps|migrations)/', pathNot: '^migrations/core/' },
    ),
    forbid(
      'source-imports-test',
      'Tests are not shipped.',
      { path: '^(apps|libs|migrations)/', pathNot: '\\.test\\.ts$' },
      { path: '^test/' },
    ),
    forbid(
      'unresolved',
      'An import that cannot be followed would escape every other rule.',
      {},
      { couldNotResolve: true },
    ),
  ],
  options: {
    exclude: '^(test/bench/peers|dist|coverage|\\.data|\\.build-[^/]+|\\.git)/',
    doNotFollow: 'node_modules',
    // Imports of types count too.
    tsPreCompilationDeps: true,
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['from-source', 'import', 'require', 'node', 'default', 'types'],
      mainFields: ['module', 'main', 'types'],
    },
  },
};
