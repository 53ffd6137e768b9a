function refuseChange(): never {
  throw new TypeError('This value is frozen. Make a changed copy instead.');
}

function mutatorsOf(value: object): string[] {
  if (value instanceof Map) return ['set', 'delete', 'clear'];
  if (value instanceof Set) return ['add', 'delete', 'clear'];
  if (!(value instanceof Date)) return [];
  return Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith('set'));
}

const frozen = new WeakSet<object>();

/** Freezes a value and all that it holds, in place. Binary data stays as it is. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  if (Object.isFrozen(value)) {
    // Others may have frozen only the surface, so a frozen value is walked too, but just once.
    if (frozen.has(value)) return value;
    frozen.add(value);
  } else if (Object.getPrototypeOf(value) !== Object.prototype) {
    for (const name of mutatorsOf(value))
      Object.defineProperty(value, name, { value: refuseChange });
  }
  Object.freeze(value);
  if (value instanceof Map || value instanceof Set) value.forEach(deepFreeze);
  else for (const key in value) deepFreeze(value[key]);
  return value;
}
