// Node's own parser and dotenv skip a line that they cannot read, so a typing slip would silently
// give a setting its default. This one stops and says where.
import { FrameworkError } from '#messaging';

const BLANK = /^\s*(#|$)/;
const ASSIGNMENT = /^\s*(?:export\s+)?([A-Za-z_][\w.-]*)\s*=(.*)$/s;
const QUOTED = /^(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|`([^`]*)`)/s;
const CONTROL_CHARACTER = /(?!\t)\p{Cc}/u;

type Value = { value: string; extraLines: number } | { problem: string };

/** Parses the text of a `.env` file. An error names lines but never quotes them: they hold secrets. */
export function parseEnvFile(text: string, fileName: string): Record<string, string> {
  const lines = text.split(/\r*\n|\r/);
  const entries: [string, string][] = [];
  const problems: string[] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? '';
    const [, name, rest = ''] = ASSIGNMENT.exec(line) ?? [];
    let result: Value;
    if (CONTROL_CHARACTER.test(line)) {
      result = { problem: 'has a control character, or another encoding; save the file as UTF-8' };
    } else if (name) {
      result = readValue(rest, lines.slice(index + 1));
    } else if (BLANK.test(line)) {
      continue;
    } else {
      result = { problem: 'is neither NAME=value nor a # comment' };
    }
    if ('problem' in result) {
      problems.push(`line ${index + 1} ${result.problem}`);
    } else {
      entries.push([name ?? '', result.value]);
      index += result.extraLines;
    }
  }
  if (problems.length === 0) return Object.fromEntries(entries);
  throw new FrameworkError('invalid-settings', `In ${fileName}, ${problems.join('; ')}.`);
}

function readValue(afterEquals: string, laterLines: readonly string[]): Value {
  const start = afterEquals.trimStart();
  if (/^[“”„‘’]/.test(start))
    return { problem: 'has curly quotes, where straight ones are needed' };
  // A # begins a comment only after a space, since passwords and URLs contain it.
  if (!/^["'`]/.test(start))
    return { value: afterEquals.replace(/\s#.*/s, '').trim(), extraLines: 0 };

  const text = [start, ...laterLines].join('\n');
  const match = QUOTED.exec(text);
  if (!match) return { problem: 'opens a quote that is never closed' };
  const [whole, double, single, backtick] = match;
  const [after = ''] = text.slice(whole.length).split('\n', 1);
  if (!BLANK.test(after)) return { problem: 'has a missing quote, or text after the closing one' };
  const unescaped = double?.replace(/\\([n"\\])/g, (_, next: string) =>
    next === 'n' ? '\n' : next,
  );
  return { value: unescaped ?? single ?? backtick ?? '', extraLines: whole.split('\n').length - 1 };
}
