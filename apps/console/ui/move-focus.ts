const STEPS: Readonly<Record<string, number>> = {
  ArrowUp: -1,
  ArrowLeft: -1,
  ArrowDown: 1,
  ArrowRight: 1,
  Home: -Infinity,
  End: Infinity,
};

/** A key handler for a group of links or buttons that is one stop of Tab: the arrows move inside it. */
export function moveFocus(event: KeyboardEvent): void {
  const step = STEPS[event.key];
  if (step === undefined || event.altKey || event.metaKey) return;
  const members = [...(event.currentTarget as Element).querySelectorAll<HTMLElement>('a, button')];
  const at = members.indexOf(event.target as HTMLElement) + step;
  members[Math.min(Math.max(at, 0), members.length - 1)]?.focus();
  event.preventDefault();
}
