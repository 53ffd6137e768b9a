import { bounded, Clients, FrameworkError, messageOf } from '#messaging/internal';
import type { ClientProvider } from '#messaging';

/** Short, so that a client which hangs leaves the others, and the database, time to close. */
const CLOSE_TIMEOUT_MS = 3000;

/** Opens the features' clients in order, or their stand-ins. `onStop` gets the way to close each. */
export async function openClients(
  provided: readonly ClientProvider[],
  standIns: readonly ClientProvider[],
  { timeoutMs, onStop }: { timeoutMs: number; onStop: (close: () => Promise<unknown>) => void },
): Promise<Clients> {
  const clients = new Clients();
  const providers = new Map([...provided, ...standIns].map((one) => [one.client, one]));
  for (const provider of providers.values()) {
    const subject = `The client ${provider.client.name}`;
    try {
      const opening = clients.open(provider);
      const close = await bounded(() => opening, 'It', { timeoutMs }).catch((error: unknown) => {
        // It may yet open, when the start has been given up.
        opening.then((late) => late()).catch(() => undefined);
        throw error;
      });
      onStop(() => bounded(close, subject, { timeoutMs: CLOSE_TIMEOUT_MS }));
    } catch (cause) {
      const message = `${subject} cannot be opened. ${messageOf(cause)}`;
      throw new FrameworkError('startup-failed', message, { cause });
    }
  }
  return clients;
}
