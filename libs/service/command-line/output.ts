/** The least time between two lines of progress. */
export const PROGRESS_MS = 2000;

/** Resolves when the text has left this process, so that a slow reader slows the work. */
export const print = (text: string): Promise<void> =>
  new Promise<void>((resolve) => process.stdout.write(text, () => resolve()));

/** Stored text must not move the cursor of a terminal, or pass for a line of the report. */
export const printable = (text: string): string =>
  text.replace(
    /\p{Cc}/gu,
    (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
