import { describe, expect, it } from 'vitest';
import { TokenStore } from '../../../libs/processors/claims/token-store.ts';
import { evenSegments } from '../../../libs/sources/tokens/segment.ts';
import { advance, tokenAt } from '../../../libs/sources/tokens/token.ts';
import { freshDatabase } from '../../support/service.ts';
import { startNode } from './fixtures/helpers.ts';

const [even, odd] = evenSegments(2);
const failsWith = (code, promise) => expect(promise).rejects.toMatchObject({ code });

async function start(env) {
  const node = await startNode([], env);
  const [mine, theirs] = ['me', 'them'].map((name) => new TokenStore(node.database, name, 60_000));
  await mine.initialise('p', [even, odd], tokenAt(5));
  const store = (tokens, claim, position) =>
    tokens.store(node.database.pool.write, { claim, token: advance(claim.token, position) });
  const age = () => node.sql(`update segments set renewed_at = now() - interval '61 seconds'`);
  return { node, mine, theirs, store, age };
}

describe('the token store', () => {
  it('makes segments once, unclaimed, at a token', async () => {
    const { mine, theirs } = await start();
    expect(await theirs.initialise('p', evenSegments(4), tokenAt(0))).toBe(false);
    expect(await mine.segments(['p'])).toMatchObject(
      [even, odd].map((segment) => ({ segment, owner: null, token: tokenAt(5, segment) })),
    );
    const racers = [mine, theirs, mine, theirs].map((one, at) =>
      one.initialise('q', evenSegments(at + 1), tokenAt(0)),
    );
    expect((await Promise.all(racers)).filter(Boolean)).toHaveLength(1);
  });

  it('keeps a claimed segment from others until it is released, and hands its token on', async () => {
    const { mine, theirs, store } = await start();
    const claim = await mine.claim('p', even);
    await store(mine, claim, 9);
    expect(await theirs.available('p')).toEqual([odd]);
    expect(await mine.available('p')).toEqual([even, odd]);
    await expect(theirs.claim('p', even)).rejects.toMatchObject({
      code: 'claim-lost',
      details: { owner: 'me' },
    });
    await mine.release(claim);
    expect((await theirs.claim('p', even)).token).toEqual(tokenAt(9, even));
  });

  it('lets a silent claim be taken, unless it is extended, and then fences its old owner', async () => {
    const { mine, theirs, store, age } = await start();
    const claim = await mine.claim('p', even);
    await age();
    await mine.extend(claim);
    await failsWith('claim-lost', theirs.claim('p', even));
    await age();
    await theirs.claim('p', even);
    await failsWith('claim-lost', store(mine, claim, 9));
    await failsWith('claim-lost', mine.extend(claim));
    await failsWith('claim-lost', mine.delete(claim));
    await mine.release(claim);
    expect((await mine.segments(['p']))[0]).toMatchObject({ owner: 'them', token: claim.token });
  });

  it('fences an earlier claim of the same node, and a token that has moved', async () => {
    const { mine, store } = await start();
    const [earlier, later] = [await mine.claim('p', even), await mine.claim('p', even)];
    await failsWith('claim-lost', store(mine, earlier, 9));
    await store(mine, later, 9);
    await failsWith('claim-lost', store(mine, later, 7));
  });

  it('says when a segment has been split or merged', async () => {
    const { mine } = await start();
    await failsWith('segment-changed', mine.claim('p', { id: 0, mask: 0 }));
    await failsWith('segment-changed', mine.claim('p', { id: 2, mask: 3 }));
  });

  it('lets the owner delete a segment, and starts anew once all are gone', async () => {
    const { mine } = await start();
    for (const segment of [even, odd]) await mine.delete(await mine.claim('p', segment));
    expect(await mine.segments(['p'])).toEqual([]);
    expect(await mine.initialise('p', evenSegments(1), tokenAt(0))).toBe(true);
  });

  it('has one identifier for each store', async () => {
    const [{ mine, theirs }, other] = [
      await start(),
      await start({ DATABASE_URL: await freshDatabase() }),
    ];
    expect(await mine.storageId()).toBe(await theirs.storageId());
    expect(await mine.storageId()).not.toBe(await other.mine.storageId());
  });
});
