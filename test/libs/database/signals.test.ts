import { describe, expect, it, vi } from 'vitest';
import { until } from '../../support/until.ts';
import { connect, terminate } from './fixtures/database.ts';

/** A node that listens. Connecting delivers every topic once, which shows that it is ready. */
async function listening(options?) {
  const database = connect(options);
  const heard = { news: vi.fn(), other: vi.fn() };
  for (const topic in heard) database.signals.on(topic, heard[topic]);
  database.signals.start();
  await until(() => heard.other.mock.calls.length === 1);
  for (const topic in heard) heard[topic].mockClear();
  return { database, signals: database.signals, ...heard };
}

describe('signals', () => {
  it('reach this node at once, and the others of the same service soon', async () => {
    const one = await listening();
    const [two, stranger] = await Promise.all([listening(one.database.options), listening()]);
    one.signals.send('news');
    expect(one.news).toHaveBeenCalledOnce();
    await until(() => two.news.mock.calls.length === 1);
    two.signals.send('other');
    await until(() => one.other.mock.calls.length === 1);
    expect(one.news).toHaveBeenCalledOnce();
    expect(stranger.news).not.toHaveBeenCalled();
  });

  it('are throttled, and the last of a burst still arrives', async () => {
    const one = await listening();
    const two = await listening(one.database.options);
    for (let count = 0; count < 500; count++) one.signals.send('news');
    one.signals.send('other');
    await until(() => two.other.mock.calls.length === 1);
    expect(two.news).toHaveBeenCalledTimes(2);
  });

  it('wake every listener after a lost connection, and go on', async () => {
    const one = await listening();
    await terminate(one.database);
    await until(() => one.news.mock.calls.length === 1);
    (await listening(one.database.options)).signals.send('news');
    await until(() => one.news.mock.calls.length === 2);
  });

  it('do not let a failing listener fail the sender, or call one that has left', () => {
    const { signals } = connect();
    const [gone, last] = [vi.fn(), vi.fn()];
    signals.on('news', () => JSON.parse(''));
    signals.on('news', gone)();
    signals.on('news', last);
    signals.send('news');
    expect([gone.mock.calls.length, last.mock.calls.length]).toEqual([0, 1]);
  });
});
