import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { describeSettings, parseSettings } from '#settings/internal';

const settings = parseSettings(
  {
    ADMIN_TOKEN: 'hunter2',
    DATABASE_URL: 'postgres://user:hunter2@db:5432/shop?password=hunter2',
    WEBHOOK_URL: 'https://hunter2@hooks.example/hunter2?key=hunter2',
    MIRRORS: 'amqp://user:hunter2@a/hunter2,redis://user:1/hunter2@b',
    OUTER: 'hunter2',
    INNER: 'hunter2',
    REGION: 'north',
  },
  {
    WEBHOOK_URL: z.url(),
    MIRRORS: z.string().transform((text) => text.split(',')),
    OUTER: z.string().optional().meta({ secret: true }).describe('A key'),
    INNER: z.string().meta({ secret: true }).min(1).transform(String).optional(),
    REGION: z.string(),
  },
);

describe('describeSettings', () => {
  it('shows what an operator needs and no secret', () => {
    const described = describeSettings(settings);
    expect(described).toMatchObject({
      PORT: 3000,
      ADMIN_TOKEN: '[hidden]',
      DATABASE_URL: 'postgres://db:5432/shop',
      JAEGER_URL: 'http://localhost:16686',
      WEBHOOK_URL: 'https://hooks.example',
      MIRRORS: ['amqp://a', '[hidden]'],
      REGION: 'north',
    });
    expect(JSON.stringify(described)).not.toContain('hunter2');
  });

  it('treats a spread copy alike', () => {
    expect(describeSettings({ ...settings })).toEqual(describeSettings(settings));
  });

  it("hides all of an app's own settings when a copy has lost their marks", () => {
    const described = describeSettings(structuredClone(settings));
    expect(described).toMatchObject({ PORT: 3000, OUTER: '[hidden]', REGION: '[hidden]' });
  });
});
