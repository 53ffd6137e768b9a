/** Text that is the same for equal values, whatever the order of their keys. */
export function canonical(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (value instanceof Date) return `Date(${value.getTime()})`;
  if (value instanceof Map || value instanceof Set) return `Each${canonical([...value])}`;
  const entries = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => `${JSON.stringify(key)}:${canonical(item)}`);
  // An object with `toJSON`, such as a decimal, may keep its value in private fields.
  const { toJSON, toString } = value as Partial<Record<'toJSON' | 'toString', () => unknown>>;
  const write = toJSON ?? (toString === Object.prototype.toString ? undefined : toString);
  if (write && (entries.length === 0 || /#\w/.test(String(value.constructor))))
    return `Of(${canonical(write.call(value))})`;
  return `{${entries.sort().join()}}`;
}
