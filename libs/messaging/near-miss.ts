/** The candidate that `word` looks like a slip for, if there is one. */
export function nearMiss(word: string, candidates: Iterable<string>): string | undefined {
  const stem = (text: string) => text.replace(/(_?id|ms|s)$/i, '').toLowerCase();
  return [...candidates].find(
    (candidate) =>
      candidate !== word &&
      (stem(candidate) === stem(word) ||
        isOneEditAway(candidate.toLowerCase(), word.toLowerCase())),
  );
}

/** Whether a letter was added, dropped or changed, or two neighbours were swapped. */
function isOneEditAway(a: string, b: string): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const sameAfter = (inA: number, inB: number) => a.slice(at + inA) === b.slice(at + inB);
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && sameAfter(2, 2);
  return isSwap || sameAfter(1, 1) || sameAfter(1, 0) || sameAfter(0, 1);
}
