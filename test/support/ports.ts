import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

/**
 * A loopback port that is free now, and is given to nobody else while this process lives. It lies
 * below the range that systems give to outgoing connections, so none of those takes it before its
 * owner listens, or while its owner restarts.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    if ((await reservePort(port)) && (await isPortFree(port))) return port;
  }
}

/**
 * Binds the UDP port of the same number until this process ends. That leaves the TCP port to its
 * owner, and tells the test processes that run beside this one that the number is taken.
 */
export async function reservePort(port: number): Promise<boolean> {
  const reservation = createSocket('udp4').unref();
  try {
    await once(reservation.bind(port, '127.0.0.1'), 'listening');
    return true;
  } catch (error) {
    reservation.close();
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return false;
    throw error;
  }
}

/** Whether nothing listens on the loopback port. */
export async function isPortFree(port: number): Promise<boolean> {
  const probe = createServer();
  try {
    await once(probe.listen(port, '127.0.0.1'), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return false;
    throw error;
  }
  await once(probe.close(), 'close');
  return true;
}
