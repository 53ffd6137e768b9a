import { verifySnapshots, verifyStates } from '#entities/internal';
import { verifyEvents } from '#event-store/internal';
import { withStoredNames } from '#processors/internal';
import type { Finding, Verifier } from '#releases/internal';
import type { Environment, ExtraSettings } from '#settings/internal';
import type { ServiceDefinition } from './definition.ts';
import { connectPostgres, missingMigrations } from './postgres.ts';
import { partsOf, toolOf } from './tool.ts';
import { declareDefinitions, wire } from './wiring.ts';

/** Hears how a verification goes. */
export interface VerifyListener {
  /** The number of things of this kind that have been checked so far. */
  progress(kind: string, checked: number): void;
  finding(finding: Finding & { readonly kind: string }): Promise<void>;
}

/** Checks this build against the database. It changes nothing there, and the service may be serving. */
export async function verifyService<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
  listener: VerifyListener,
): Promise<void> {
  const { name } = definition;
  const { settings, telemetry } = toolOf(definition, env);
  const { catalogue, converter } = await partsOf(definition, { settings, telemetry });
  const postgres = await connectPostgres(name, settings, telemetry, { readOnly: true });
  try {
    const { database } = postgres;
    const missing = await missingMigrations(definition, database);
    const named = {
      ...catalogue,
      processors: await withStoredNames(database, catalogue.processors),
    };
    const runtime = wire(definition, named, { database, converter, telemetry, settings, env });
    const { store, history, sagas, scheduler, processors, releases } = runtime;
    declareDefinitions(runtime, catalogue, settings);
    if (!missing.has('core/008-definition-columns')) await releases.refresh();
    if (!missing.has('core/016-personal-data')) await runtime.personalData?.vault.keys.unlock();
    for (const migration of missing.keys()) {
      const message = 'It has yet to be applied.';
      await listener.finding({
        kind: 'migrations',
        level: 'note',
        place: `migration ${migration}`,
        message,
      });
    }

    const entities = { database, store, entities: catalogue.addressees };
    const isKnown = (entity: string) => releases.deployment.all('entity', entity).length > 0;
    const pending = [...missing.keys()].filter((migration) => !migration.startsWith('core/'));
    const checks: Record<string, (verifier: Verifier) => Promise<void>> = {
      events: (verifier) => verifyEvents(database, store, catalogue.events, verifier),
      ...(catalogue.publicEvents.length > 0 && {
        'public events': (verifier) => runtime.integration.verify(verifier),
      }),
      snapshots: (verifier) => verifySnapshots(entities, history.snapshots, verifier),
      states: (verifier) => verifyStates(entities, isKnown, verifier),
      sagas: (verifier) => sagas.verify(verifier),
      scheduled: (verifier) => scheduler.verify(verifier),
      projections: (verifier) => processors.verify(verifier, pending),
    };
    for (const [kind, check] of Object.entries(checks)) {
      let checked = 0;
      listener.progress(kind, checked);
      await check({
        checked: (count) => listener.progress(kind, (checked += count)),
        report: (finding) => listener.finding({ kind, ...finding }),
      });
    }
  } finally {
    await postgres.close();
  }
}
