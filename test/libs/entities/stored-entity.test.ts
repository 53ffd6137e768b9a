import { defineStoredEntity } from '#entities';
import { commandFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { run, startNode, startPeer, stateOn, storedNames } from './fixtures/nodes.ts';
import { ChooseTheme, Forget, preferenceHandlers } from './fixtures/preferences.ts';
import { Preferences, ThemeChosen } from './fixtures/preferences.ts';

const userId = 'u';
const feature = { commands: preferenceHandlers };
const choose = (theme) => ChooseTheme({ userId, theme });

describe('a state-stored entity', () => {
  it('has a version that each save raises, and stores events with its row', async () => {
    const node = await startNode(feature);
    const { commands } = node;
    expect(await commands.dispatch(choose('dark'))).toMatchObject({ version: 1, position: 1 });
    expect(await commands.dispatch(choose('\0'), { expectedVersion: 1 })).toMatchObject({
      version: 2,
    });
    const { refusal } = await commands.dispatch(choose('stale'), { expectedVersion: 1 });

    expect(refusal).toMatchObject({
      code: 'version-mismatch',
      details: { expected: 1, actual: 2 },
    });
    expect(await stateOn(node, Preferences, userId)).toEqual({ theme: '\0', changes: 2 });
    expect(await storedNames(node)).toEqual(['ThemeChosen', 'ThemeChosen']);
  });

  it('is not-found before it is saved, and deleted after it is removed', async () => {
    const { commands } = await startNode(feature);
    await expect(commands.send(Forget({ userId }))).rejects.toMatchObject({ code: 'not-found' });
    await commands.send(choose('dark'));
    await commands.send(Forget({ userId }));
    await expect(commands.send(choose('dark'))).rejects.toMatchObject({ code: 'deleted' });
  });

  it('loses no update between two nodes, from its creation on', async () => {
    const patient = { POOL_TIMEOUT_MS: '30000', HANDLER_TIMEOUT_MS: '30000' };
    const node = await startNode(feature, patient);
    const nodes = [node, await startPeer(node, feature, patient)];
    const replies = await Promise.all(
      Array.from({ length: 16 }, (_, i) => nodes[i % 2].commands.dispatch(choose(`t${i}`))),
    );
    expect(new Set(replies.map(({ version }) => version)).size).toBe(16);
    expect((await stateOn(node, Preferences, userId)).changes).toBe(16);
  });

  it('keeps neither row nor event of a command that fails', async () => {
    const node = await startNode(feature);
    const failing = run(async ({ send }) => {
      await send(choose('dark'));
      throw new Error('Late');
    });
    await expect(node.commands.send(failing)).rejects.toThrow('Late');
    await expect(stateOn(node, Preferences, userId)).rejects.toMatchObject({ code: 'not-found' });
    expect(await storedNames(node)).toEqual([]);
  });

  it('counts the saves of nested commands in its version, unless they fail', async () => {
    const { commands } = await startNode(feature);
    await commands.send(choose('first'));
    const failing = run(({ send }) => send(choose('lost')).then(() => Promise.reject()));
    const outer = run(async ({ load, send }) => {
      expect(await load(Preferences, userId)).toBe(await load(Preferences, userId));
      await send(choose('kept'));
      await send(failing).catch(() => undefined);
      return load(Preferences, userId);
    });
    expect(await commands.dispatch(outer)).toMatchObject({ result: { theme: 'kept' }, version: 2 });
  });

  it('runs its hooks, and refuses a state that its schema does not allow', async () => {
    const calls = [];
    const Hooked = defineStoredEntity('Hooked', {
      idField: 'userId',
      state: Preferences.state,
      afterSave: (id, { theme }) => calls.push(`saved ${id} ${theme}`),
      afterDelete: (id) => calls.push(`deleted ${id}`),
    });
    const { commands } = await startNode({});
    const saving = (changes) => run(({ save }) => save(Hooked, userId, { theme: 'a', changes }));
    await expect(commands.send(saving(0.5))).rejects.toThrow('changes');
    await commands.send(saving(1));
    await commands.send(run(({ remove }) => remove(Hooked, userId)));
    expect(calls).toEqual(['saved u a', 'deleted u']);
  });

  it('works in a fixture', async () => {
    const past = commandFixture(preferenceHandlers)(choose('dark'));
    const when = past.when(choose('light'), { expectedVersion: 1 });
    await when.expect({ events: [ThemeChosen({ userId, theme: 'light' })] });
    await when.expectState(Preferences, userId, { theme: 'light', changes: 2 });
  });
});
