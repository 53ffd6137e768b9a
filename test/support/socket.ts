import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { until } from './until.ts';

/** A bare connection, for the requests that `fetch` cannot make. */
export interface BareConnection {
  readonly socket: Socket;
  readonly received: string;
  readonly closed: Promise<void>;
  /** Waits for the first response that has a JSON body. */
  answer(): Promise<{ status: number; head: string; body: Record<string, unknown> }>;
}

/** Connects to a server of the test's, and sends some text. */
export async function sendBare(url: string, text: string): Promise<BareConnection> {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  let received = '';
  socket.setEncoding('utf8').on('data', (more: string) => (received += more));
  const closed = new Promise<void>((resolve) => socket.on('close', () => resolve()));
  await once(socket, 'connect');
  socket.write(text);
  return {
    socket,
    closed,
    get received() {
      return received;
    },
    answer: () =>
      until(() => {
        const [head = '', body = ''] = received.split('\r\n\r\n');
        return { status: Number(head.split(' ')[1]), head, body: JSON.parse(body) };
      }),
  };
}

/** The head of a JSON POST that announces a body of this length. */
export function headOfPost(path: string, length: number, more = ''): string {
  return `POST ${path} HTTP/1.1\r\nhost: test\r\ncontent-type: application/json\r\ncontent-length: ${length}\r\n${more}\r\n`;
}
