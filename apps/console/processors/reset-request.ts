/** The body of a reset, from the fields of its form. Throws if they do not make one. */
export function resetRequest(form: FormData, processor: string): object {
  const text = (name: string) => (form.get(name) as string | null)?.trim() ?? '';
  const list = (name: string) =>
    text(name)
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean);
  if (text('confirmation') !== processor) throw new Error(`Type ${processor} to confirm.`);

  const [types, tags] = [list('types'), list('tags')];
  return {
    to: placeOf(text('to'), text('place')),
    criteria: types.length + tags.length > 0 ? { types, tags } : undefined,
    context: contextOf(text('context')),
    clearDeadLetters: form.has('clearDeadLetters'),
  };
}

function placeOf(kind: string, value: string): string | object {
  if (kind === 'position') return { position: Number(value) };
  // The field holds a time with no zone, which is read as the operator's.
  if (kind === 'time') return { time: new Date(value).toISOString() };
  return kind;
}

function contextOf(text: string): unknown {
  try {
    return text ? JSON.parse(text) : undefined;
  } catch (cause) {
    throw new Error('The context is not JSON.', { cause });
  }
}
