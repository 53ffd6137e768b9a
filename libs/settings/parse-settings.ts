import type { z } from 'zod';
import { FrameworkError } from '#messaging';
import { checkCombinations } from './combinations.ts';
import type { Environment } from './environment.ts';
import { HIDDEN, isSecret, SHOWN_EXTRAS } from './secrets.ts';
import { standardSettings } from './standard-settings.ts';

/** An app's own settings: a schema for each variable's text. Mark secrets `.meta({ secret: true })`. */
export type ExtraSettings = Readonly<Record<string, z.ZodType>>;

type ValuesOf<Shape extends ExtraSettings> = {
  readonly [Name in keyof Shape]: z.output<Shape[Name]>;
};

/** The standard settings and an app's own, by variable name. */
export type Settings<Extra extends ExtraSettings = Record<never, never>> = ValuesOf<
  typeof standardSettings
> &
  ValuesOf<Extra>;

/**
 * Checks and types the settings, or throws one `invalid-settings` error that lists every problem.
 * With `serving: false`, as for `migrate`, only the database is demanded: an app's own required
 * settings may then be missing, whatever their type says.
 */
export function parseSettings<Extra extends ExtraSettings = Record<never, never>>(
  env: Environment,
  extra?: Extra,
  { serving = true }: { readonly serving?: boolean } = {},
): Settings<Extra> {
  const extras = Object.entries(extra ?? {});
  const given: Record<string, string> = {};
  const values: Record<string, unknown> = {};
  const problems = extras
    .filter(([name]) => name in standardSettings)
    .map(([name]) => `${name}: is a standard setting, so the app must name its own differently`);

  for (const [name, schema] of [...Object.entries(standardSettings), ...extras]) {
    // Values from files and secret stores often end in a newline.
    const text = env[name]?.trim() || undefined;
    if (text) given[name] = text;
    const result = schema.safeParse(text);
    if (result.success) values[name] = result.data;
    else if (text || serving) problems.push(`${name}: ${explain(result.error, text, schema)}`);
  }
  problems.push(...checkCombinations(given, values, serving));

  if (problems.length > 0) {
    const list = problems.map((problem) => `\n  ${problem}`).join('');
    throw new FrameworkError('invalid-settings', `Correct these settings:${list}`);
  }
  const shown = extras.filter(([, schema]) => !isSecret(schema)).map(([name]) => name);
  return Object.freeze({ ...values, [SHOWN_EXTRAS]: shown }) as unknown as Settings<Extra>;
}

function explain(error: z.ZodError, text: string | undefined, schema: z.ZodType): string {
  if (text === undefined) return 'must be set';
  const message = error.issues.map((issue) => issue.message).join('; ');
  // An app's own message might quote the value.
  return isSecret(schema) ? message.replaceAll(text, HIDDEN) : message;
}
