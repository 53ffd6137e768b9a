import { handle } from '#commands';
import { defineDecisionModel } from '#entities';
import { defineCommand, defineEvent, defineRejection } from '#messaging';
import { commandFixture } from '#testing';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../support/service.ts';

const schema = z.object({ shopId: z.string(), slug: z.string().max(64) });
const tags = ({ shopId, slug }) => ({ shop: shopId, slug: slug.toLowerCase() });

const SlugClaimed = defineEvent('SlugClaimed', { schema, tags });
const SlugReleased = defineEvent('SlugReleased', { schema, tags });

const SlugOwner = defineDecisionModel('SlugOwner', {
  tags: (slug: string) => ({ slug: slug.toLowerCase() }),
  initial: null as string | null,
  latestOnly: true,
})
  .on(SlugClaimed, (_, { shopId }) => shopId)
  .on(SlugReleased, () => null);

const SlugTaken = defineRejection('slug-taken', {
  message: 'Another shop has it.',
  conflict: true,
});
const ClaimSlug = defineCommand('ClaimSlug', { schema, rejects: [SlugTaken] });

const claimSlug = handle(ClaimSlug, async (claim, { load, append }) => {
  const owner = await load(SlugOwner, claim.slug);
  if (owner === null) append(SlugClaimed(claim));
  else if (owner !== claim.shopId) throw SlugTaken();
});

const shops = { commands: [claimSlug], events: [SlugClaimed, SlugReleased] };

it('gives a slug to one of the shops that race for it on two nodes', async () => {
  const first = await startTestService(shops);
  const second = await startTestService(shops, { env: { DATABASE_URL: first.databaseUrl } });
  const replies = await Promise.all(
    ['tea', 'Tea', 'TEA', 'teA'].map((slug, at) =>
      [first, second][at % 2].commands.dispatch(ClaimSlug({ shopId: `s${at}`, slug })),
    ),
  );
  expect(replies.map(({ refusal }) => refusal?.code).sort()).toEqual([
    'slug-taken',
    'slug-taken',
    'slug-taken',
    undefined,
  ]);
});

it('frees a slug that is released', () => {
  const [old, next] = ['s1', 's2'].map((shopId) => ({ shopId, slug: 'tea' }));
  return commandFixture(shops.commands)(SlugClaimed(old), SlugReleased(old))
    .when(ClaimSlug(next))
    .expect({ events: [SlugClaimed(next)] });
});
