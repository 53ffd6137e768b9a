/** A program for the watchdog to run. */
export interface Program {
  readonly command: string;
  readonly args: readonly string[];
  readonly cwd: string;
  readonly uid?: number;
  readonly gid?: number;
}

/** What a process tells its watchdog. */
export type Order =
  | { readonly type: 'run'; readonly program: Program; readonly log: string }
  | { readonly type: 'remove-at-exit'; readonly path: string }
  | { readonly type: 'stop'; readonly signal: 'SIGINT' | 'SIGQUIT' };

/** What a watchdog tells its process. */
export type Report =
  | { readonly type: 'locked' }
  | { readonly type: 'refused'; readonly reason: string }
  | { readonly type: 'started'; readonly pid: number | undefined }
  | { readonly type: 'ended'; readonly failure: string | undefined };
