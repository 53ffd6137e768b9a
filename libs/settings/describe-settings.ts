import type { ExtraSettings, Settings } from './parse-settings.ts';
import { HIDDEN, isSecret, SHOWN_EXTRAS } from './secrets.ts';
import { standardSettings } from './standard-settings.ts';

/** A copy of the settings that is safe to log or show. Those that are unset are left out. */
export function describeSettings(settings: Settings): Record<string, unknown> {
  const shownExtras = (settings as { [SHOWN_EXTRAS]?: string[] })[SHOWN_EXTRAS] ?? [];
  const describe = (name: string, value: unknown): unknown => {
    const standard = (standardSettings as ExtraSettings)[name];
    if (standard ? isSecret(standard) : !shownExtras.includes(name)) return HIDDEN;
    // The path of an app's own URL may be its secret, as with most webhooks.
    return trimUrls(value, { keepPath: standard !== undefined });
  };
  return Object.fromEntries(
    Object.entries(settings)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [name, describe(name, value)]),
  );
}

function trimUrls(value: unknown, options: { keepPath: boolean }): unknown {
  if (value instanceof URL) return trimUrls(value.href, options);
  if (Array.isArray(value)) return value.map((item) => trimUrls(item, options));
  if (typeof value === 'object' && value !== null && !(value instanceof Date)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, trimUrls(item, options)]),
    );
  }
  if (typeof value !== 'string' || !value.includes('://')) return value;
  const url = URL.parse(value);
  // An @ past the host suggests a password that was cut short and now poses as the host.
  if (!url?.host || `${url.pathname}${url.hash}`.includes('@')) return HIDDEN;
  const path =
    options.keepPath && (url.pathname !== '/' || value.endsWith('/')) ? url.pathname : '';
  return `${url.protocol}//${url.host}${path}`;
}
