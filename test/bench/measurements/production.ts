import { withCallers, type Callers } from '../callers.ts';
import { withCollector } from '../collector.ts';
import { firstRelease, myelin, openAccounts, withNodes, type Contestant } from '../contestants.ts';
import { runLoad, type Request } from '../load.ts';
import type { Stage } from '../stage.ts';
import { untilCaughtUp } from './catch-up.ts';
import { deposits, type Figures } from './deposits.ts';

const CUSTOMERS = 1000;
const READ: Request = { method: 'GET', path: '/accounts/a{n}' };

/** How a run with production's settings differs from the usual one. */
export interface Production {
  /** The share of traces that is exported. */
  readonly sampled?: number;
  readonly isFirstRelease?: boolean;
  readonly env?: Record<string, string>;
}

function inProduction(
  { sampled = 0.1, isFirstRelease, env }: Production,
  measure: (contestant: Contestant, callers: Callers) => Promise<Figures>,
): Promise<Figures> {
  return withCallers(CUSTOMERS, (callers) =>
    withCollector(async (collector) => {
      const bank = myelin({
        ...callers.env,
        NODE_ENV: 'production',
        LOG_LEVEL: 'info',
        PROCESSORS: undefined,
        OTEL_SDK_DISABLED: undefined,
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
        OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
        OTEL_TRACES_SAMPLER_ARG: String(sampled),
        ...env,
      });
      const figures = await measure(isFirstRelease ? firstRelease(bank) : bank, callers);
      return { ...figures, traced: collector.deposits };
    }),
  );
}

/** Deposits with everything on. Throws if fewer were traced than should have been. */
export async function productionDeposits(stage: Stage, how: Production = {}): Promise<Figures> {
  const { traced, ...figures } = await inProduction(how, (bank, callers) =>
    deposits(stage, bank, { callers, caughtUp: true, paced: true }),
  );
  const { sampled = 0.1 } = how;
  const least = figures.successes * (sampled === 1 ? 1 : sampled * 0.85);
  if (traced < least) throw new Error(`Only ${traced} of ${figures.successes} were traced.`);
  return figures;
}

/** Reads of one account, each by its owner, with everything on. */
export function productionReads(stage: Stage, how: Production = {}): Promise<Figures> {
  return inProduction(how, (bank, callers) => reads(stage, bank, callers));
}

/** Reads of one account at a time, at random. */
export function reads(stage: Stage, contestant: Contestant, callers?: Callers): Promise<Figures> {
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async ({ url }) => {
      await openAccounts(contestant, url, CUSTOMERS, callers);
      if (contestant.needsCustomers) await untilCaughtUp(databaseUrl);
      const load = { urls: [url], accounts: CUSTOMERS, connections: 64, request: READ, callers };
      const warmUp = await runLoad(load, stage.warmUpSeconds);
      const { successes, seconds, failures } = await runLoad(load, stage.seconds);
      return { perSecond: successes / seconds, failures: warmUp.failures + failures };
    }),
  );
}
