import { FrameworkError, hasPersonalData, messageOf, SubjectErased } from '#messaging/internal';
import {
  checkReaders,
  Erasures,
  SubjectExport,
  type KeyVault,
  type PersonalData,
} from '#personal-data/internal';
import type { Settings } from '#settings';
import type { Catalogue } from './catalogue.ts';
import type { Runtime } from './runtime.ts';

/** Gives a service that marks personal data the command that erases it, and the query that exports it. */
export function wirePersonalData(
  runtime: Pick<
    Runtime,
    'database' | 'store' | 'units' | 'releases' | 'processors' | 'commands' | 'queries'
  >,
  catalogue: Catalogue,
  vault: KeyVault,
): PersonalData | undefined {
  if (!catalogue.marksData) return undefined;
  const { database, store, commands, queries } = runtime;
  const inboxes = catalogue.inboxes
    .filter(({ events }) => events.some(({ schema }) => hasPersonalData(schema)))
    .map(({ name }) => name);
  const erasures = new Erasures({ ...runtime, vault, inboxes });
  const subjects = new SubjectExport(database, store, vault.keys.subjects);
  commands.register(erasures.handler);
  queries.register(subjects.handler);
  return { vault, erasures, subjects };
}

/** Refuses a service that could not keep its personal data, and then unlocks that. */
export async function startPersonalData(
  { personalData, sagas, store, telemetry }: Runtime,
  { processors, inboxes }: Catalogue,
  { NODE_ENV }: Settings,
): Promise<void> {
  if (!personalData) return;
  const { log, spans } = telemetry;
  checkReaders([...processors, ...sagas.processors], log);
  const refuse = (message: string) => {
    throw new FrameworkError('invalid-definition', message);
  };
  if (!store.converter.isStandard('json'))
    refuse(
      'Personal fields are found in the standard JSON of a payload, so no converter may replace that step.',
    );
  if (inboxes.some(({ events }) => events.includes(SubjectErased)))
    refuse(
      'An inbox cannot take SubjectErased. Take the producer’s public event, and send EraseSubject from its handler.',
    );
  spans.withholdFromSteps?.();
  const master = await personalData.vault.keys.start().catch((cause: unknown) => {
    throw new FrameworkError('startup-failed', messageOf(cause), { cause });
  });
  if (master !== 'none' || NODE_ENV !== 'production') return;
  log.warn(
    'Personal data has no master key, so whoever has the database or a backup can read all that is not yet erased in it. Set MYELIN_MASTER_KEYS.',
  );
}
