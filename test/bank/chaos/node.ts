import { setTimeout as pause } from 'node:timers/promises';
import { freePort } from '../../support/ports.ts';
import { startProcess, type ServiceProcess } from '../../support/process.ts';

const STARTS = 20;

/** One process of the bank or of rewards, which keeps its ports when it is killed and started again. */
export class BankNode {
  readonly url: string;
  readonly adminUrl: string;
  /** The output of each of its processes that ended without being told to. */
  readonly crashes: string[] = [];
  #entry: string;
  readonly #env: Record<string, string>;
  readonly #past: ServiceProcess[] = [];
  #process: ServiceProcess | undefined;

  private constructor(entry: string, env: Record<string, string>) {
    this.#entry = entry;
    this.#env = env;
    this.url = `http://127.0.0.1:${env.PORT}`;
    this.adminUrl = `http://127.0.0.1:${env.ADMIN_PORT}`;
  }

  /** A node that has ports, and has yet to be started. */
  static async of(entry: string, env: Record<string, string>): Promise<BankNode> {
    const ports = { PORT: String(await freePort()), ADMIN_PORT: String(await freePort()) };
    return new BankNode(entry, { ...env, ...ports });
  }

  /** What all of its processes have printed. */
  get output(): string {
    return this.#past.map(({ output }) => output).join('');
  }

  /** Starts it, and again if it gives up because the database is away, as a supervisor would. */
  async start(): Promise<void> {
    for (let starts = 1; !this.#process; starts++) {
      try {
        this.#watch(await startProcess(this.#entry, { env: this.#env }));
      } catch (error) {
        if (starts === STARTS) throw error;
        await pause(500);
      }
    }
  }

  /** Stops it in good order. */
  async stop(): Promise<void> {
    const process = this.#process;
    this.#process = undefined;
    const exit = await process?.stop();
    if (process && exit?.code !== 0) this.crashes.push(process.output.slice(-2000));
  }

  /** Stops it in good order, and starts another build in its place. */
  async replaceWith(entry: string): Promise<void> {
    await this.stop();
    this.#entry = entry;
    await this.start();
  }

  signal(signal: NodeJS.Signals): void {
    this.#process?.signal(signal);
  }

  async kill(): Promise<void> {
    const process = this.#process;
    this.#process = undefined;
    process?.signal('SIGKILL');
    await process?.exited;
  }

  #watch(process: ServiceProcess): void {
    this.#process = process;
    this.#past.push(process);
    void process.exited.then(() => {
      if (this.#process !== process) return;
      this.#process = undefined;
      this.crashes.push(process.output.slice(-2000));
    });
  }
}
