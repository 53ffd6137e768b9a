import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import { defineHandlers, streamingProcessor } from '#processors';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

/** Appends an event, and gives what each component of one processor has been given of it. */
async function handled(event, selectors, feature = {}) {
  const heard = selectors.map(() => []);
  const components = selectors.map((selector, at) =>
    defineHandlers(`reader-${at}`).on(selector, (_, { event }) => void heard[at].push(event)),
  );
  const processors = [streamingProcessor('readers', components, { segments: 1 })];
  const { store } = await startTestService({ ...feature, processors });
  await store.append([event]);
  await until(() => heard.every((events) => events.length > 0));
  return heard;
}

const schema = z.object({ n: z.int() });
const Counted = defineEvent('Counted', { schema });

it('decodes an event once for the components that take it', async () => {
  const [[first], [second]] = await handled(Counted({ n: 1 }), [Counted, Counted]);
  expect(first.payload).toEqual({ n: 1 });
  expect(second.payload).toBe(first.payload);
});

it('gives each component its own parts of an event that an upcaster splits', async () => {
  const Later = defineEvent('Counted', { version: 2, schema });
  const Doubled = defineEvent('Doubled', { schema });
  const split = defineUpcaster({
    from: Counted,
    to: [Later, Doubled],
    upcast: ({ n }) => [Later({ n }), Doubled({ n: 2 * n })],
  });
  const heard = await handled(Counted({ n: 1 }), [Later, [Later, Doubled], Doubled], {
    upcasters: [split],
  });
  expect(heard.map((events) => events.map(({ payload }) => payload.n))).toEqual([[1], [1, 2], [2]]);
});
