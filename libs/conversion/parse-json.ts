import { FrameworkError, invalidInput, limits, messageOf } from '#messaging/internal';

/** An object or a list that the scan is inside, and where in it. */
interface Level {
  readonly keys: Set<string> | undefined;
  at: string | number;
}

const NUMBER = /[\d.eE+-]+/y;
const SURELY_EXACT = /^\d{1,15}$/;

/** Parses JSON, refusing what `JSON.parse` would misread unseen. Blank text is nothing. */
export function parseJson(
  text: string,
  { subject, depth = limits.nestingDepth }: { subject?: string; depth?: number } = {},
): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    if (text.trim() === '') return undefined;
    const message = `${subject ?? 'The body'} is not valid JSON. ${hintFor(text)}${messageOf(error)}`;
    throw new FrameworkError('invalid-request', message);
  }
  checkReading(text, subject, depth);
  return value;
}

// What word processors and shells do to JSON is hard to see in the parser's own words.
function hintFor(text: string): string {
  if (/^\s*'|^\s*\{\s*['\w]/.test(text))
    return 'Names and text need double quotes; a shell may have removed them. ';
  if (/[{,:]\s*[“”„]/.test(text)) return 'It has curly quotes; use straight ones. ';
  return '';
}

/** Walks valid JSON, and throws at a repeated key or a number that would be rounded. */
function checkReading(text: string, subject: string | undefined, depth: number): void {
  const levels: Level[] = [];
  const refuse = (message: string) => {
    throw invalidInput([{ path: levels.map(({ at }) => at).join('.'), message }], subject);
  };
  let expectsKey = false;
  for (let index = 0; index < text.length; index++) {
    const char = text[index] as string;
    const level = levels.at(-1);
    if (char === '"') {
      const start = index++;
      while (text[index] !== '"') index += text[index] === '\\' ? 2 : 1;
      if (!expectsKey || !level?.keys) continue;
      const key = text.slice(start + 1, index);
      level.at = key.includes('\\') ? (JSON.parse(`"${key}"`) as string) : key;
      if (level.keys.has(level.at)) refuse('Given more than once');
      level.keys.add(level.at);
      expectsKey = false;
    } else if (char === '{' || char === '[') {
      if (levels.length === depth) refuse(`Nested more than ${limits.nestingDepth} levels deep`);
      levels.push({ keys: char === '{' ? new Set() : undefined, at: 0 });
      expectsKey = true;
    } else if (char === '}' || char === ']') {
      levels.pop();
    } else if (char === ',') {
      if (typeof level?.at === 'number') level.at++;
      expectsKey = true;
    } else if (char >= '0' && char <= '9') {
      NUMBER.lastIndex = index;
      const written = NUMBER.exec(text)?.[0] ?? char;
      if (isMisread(written)) refuse('This number cannot be read exactly');
      index += written.length - 1;
    }
  }
}

/**
 * Whether an unsigned number would be read as a whole one that it is not, or as infinity. Fractions
 * are approximate by nature, but no schema could tell 1.0000000000000001 from 1.
 */
export function isMisread(written: string): boolean {
  if (SURELY_EXACT.test(written)) return false;
  const value = Number(written);
  if (!Number.isFinite(value)) return true;
  if (!Number.isInteger(value)) return false;
  const digits = (number: string) => number.replace(/e.*|\./gi, '').replace(/^0+/, '');
  const [given, read] = [digits(written), digits(value.toExponential())];
  return !given.startsWith(read) || /[^0]/.test(given.slice(read.length));
}
