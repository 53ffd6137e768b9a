import { checkEventLock } from '#service';
import { it } from 'vitest';
import { rewards } from './service.ts';

it('can read every event that events.lock.json records', async () => {
  const unlocked = await checkEventLock(rewards, new URL('events.lock.json', import.meta.url));
  if (unlocked.length > 0) console.warn(`Run npm run lock to protect ${unlocked.join(', ')} too.`);
});
