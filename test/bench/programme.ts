import { asShipped, axon, bare, emmett, firstRelease, myelin } from './contestants.ts';
import { feedCatchUp, kafkaCatchUp, pointsDelay } from './measurements/between-services.ts';
import { catchUp } from './measurements/catch-up.ts';
import { deposits, soak, type Figures } from './measurements/deposits.ts';
import { coldLoadsIn, deadlinesIn, entityOf, storeOf } from './measurements/growth.ts';
import { importOf } from './measurements/import.ts';
import { besideTrouble, coldCommand } from './measurements/isolation.ts';
import { register } from './measurements/personal-data.ts';
import { productionDeposits, productionReads, reads } from './measurements/production.ts';
import { deepPage, rebuild } from './measurements/read-models.ts';
import { idle, transfers, updateDelay } from './measurements/service.ts';
import { subscribers } from './measurements/subscribers.ts';
import { emmettHistory } from './seed.ts';
import type { Stage } from './stage.ts';

const hot = { accounts: 1 };
const paced = { paced: true };
const history = { events: 200_000, accounts: 1000 };
const summary = { PROCESSORS: 'account-summaries' };
const processors = { PROCESSORS: undefined };

const emmettCatchUp = (how: 'per-event' | 'batched') => async (stage: Stage) => {
  const template = await emmettHistory(stage, history.events, history.accounts);
  return catchUp(stage, emmett(how), { ...history, template });
};

/** One round: every measurement, with each peer next to what it is compared with. */
export const programme: Record<string, (stage: Stage) => Promise<Figures>> = {
  'production-first': (stage) => productionDeposits(stage, { isFirstRelease: true }),
  production: productionDeposits,
  'production-traced': (stage) => productionDeposits(stage, { sampled: 1 }),
  'plain-emmett': (stage) => deposits(stage, emmett(), paced),
  plain: (stage) => deposits(stage, myelin(), paced),
  'plain-axon': (stage) => deposits(stage, axon, paced),
  'plain-first': (stage) => deposits(stage, firstRelease(myelin()), paced),
  'plain-bare': (stage) => deposits(stage, bare),
  reads: (stage) => reads(stage, myelin(processors)),
  'reads-bare': (stage) => reads(stage, bare),
  'reads-first': (stage) => reads(stage, firstRelease(myelin(processors))),
  'reads-production': productionReads,
  transfers,
  'transfers-first': (stage) => transfers(stage, firstRelease(asShipped)),
  subscribers: (stage) => subscribers(stage, 1000),
  idle,
  uncached: (stage) => deposits(stage, myelin({ ENTITY_CACHE_SIZE: '0' })),
  projected: (stage) => deposits(stage, myelin(summary), { projected: true }),
  'projected-emmett': (stage) => deposits(stage, emmett('per-event'), { projected: true }),
  single: (stage) => deposits(stage, myelin(), { connections: 1 }),
  'single-emmett': (stage) => deposits(stage, emmett(), { connections: 1 }),
  hot: (stage) => deposits(stage, myelin(), hot),
  'hot-emmett': (stage) => deposits(stage, emmett(), hot),
  'hot-two-nodes': (stage) => deposits(stage, myelin(), { ...hot, nodes: 2 }),
  'slow-commit': (stage) => deposits(stage, myelin(), { commitDelayMs: 2 }),
  'slow-commit-emmett': (stage) => deposits(stage, emmett(), { commitDelayMs: 2 }),
  'store-large': (stage) => storeOf(stage, 2_000_000),
  'store-small': (stage) => storeOf(stage, history.events),
  'feed-small': (stage) => feedCatchUp(stage, history.events),
  'feed-large': (stage) => feedCatchUp(stage, 1_000_000),
  'kafka-small': (stage) => kafkaCatchUp(stage, history.events),
  'kafka-large': (stage) => kafkaCatchUp(stage, 1_000_000),
  points: pointsDelay,
  marked: (stage) => register(stage, 100_000, { marked: true }),
  unmarked: (stage) => register(stage, 100_000, { marked: false }),
  'marked-few': (stage) => register(stage, 10_000, { marked: true }),
  'catch-up-emmett': emmettCatchUp('per-event'),
  'catch-up-emmett-batched': emmettCatchUp('batched'),
  'entity-short': (stage) => entityOf(stage, 100),
  'entity-long': (stage) => entityOf(stage, 100_000),
  'cold-large': (stage) => coldLoadsIn(stage, 2_000_000),
  'cold-small': (stage) => coldLoadsIn(stage, history.events),
  'deadlines-large': (stage) => deadlinesIn(stage, 2_000_000),
  'deadlines-small': (stage) => deadlinesIn(stage, history.events),
  'big-account': coldCommand,
  trouble: besideTrouble,
  rebuild,
  'rebuild-apart': (stage) => rebuild(stage, { apart: true }),
  'deep-page': deepPage,
  'import-large': (stage) => importOf(stage, 2_000_000),
  'import-small': (stage) => importOf(stage, history.events),
  'update-one-node': (stage) => updateDelay(stage, 1),
  'update-two-nodes': (stage) => updateDelay(stage, 2),
  soak,
};

/** These are long, and are not compared with anything, so they run in the first round only. */
export const onlyOnce: readonly string[] = ['soak'];
