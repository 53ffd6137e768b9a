import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '#settings/internal';
import { kafkaSettings } from '../../../libs/integration/kafka/settings.ts';
import { parseEnvFile } from '../../../libs/settings/env-file.ts';
import { standardSettings } from '../../../libs/settings/standard-settings.ts';

const read = (path: string): string =>
  readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');
const defaults: Record<string, unknown> = parseSettings({});
const defaultOf = (name: string): string => String(defaults[name] ?? '');

describe('docs/reference/settings.md', () => {
  const page = read('docs/reference/settings.md');

  it('has every setting, with the default and the description of the code', () => {
    const rows = [...page.matchAll(/^\| `(\w+)` +\| (?:`(.*?)`)? *\| (.*?) +\|$/gm)];
    expect(rows.map(([, name, value = '', meaning]) => [name, value, meaning])).toEqual(
      Object.entries(standardSettings).map(([name, { description }]) => [
        name,
        defaultOf(name),
        description,
      ]),
    );
  });

  it('shows a .env that reads as it says', () => {
    expect(parseEnvFile(/```sh\n(.*?)```/s.exec(page)![1]!, 'the example')).toEqual({
      PORT: '8080',
      LOG_LEVEL: 'debug',
      ADMIN_TOKEN: 'abc#def',
      DATA_DIR: 'C:\\my data',
      JWT_AUDIENCE: 'my "api"',
    });
  });
});

it('docs/operations/kafka.md has each of its settings, with the description of the code', () => {
  const rows = [...read('docs/operations/kafka.md').matchAll(/^\| `(\w+)` +\| (.*?) +\|$/gm)];
  expect(rows.map(([, name, meaning]) => [name, meaning])).toEqual(
    Object.entries(kafkaSettings).map(([name, { description }]) => [name, description]),
  );
});

describe('.env.example', () => {
  const example = read('.env.example');

  it('changes nothing when copied as it is', () => {
    expect(parseEnvFile(example, '.env.example')).toEqual({});
  });

  it.each(Object.entries({ ...standardSettings, ...kafkaSettings }))(
    'offers %s at its default, or a valid example',
    (name, schema) => {
      const text = parseEnvFile(example.replace(/^#(?=\w+=)/gm, ''), '.env.example')[name];
      expect(text).toBeDefined();
      expect(schema.safeParse(text || undefined).error).toBeUndefined();
      if (defaultOf(name)) expect(text).toBe(defaultOf(name));
    },
  );
});
