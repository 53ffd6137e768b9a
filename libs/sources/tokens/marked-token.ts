// How the token of a table source moves. Its shares have marks, so a position alone does not say
// what they have handled.
import { intersection, union, type Handled } from './handled.ts';
import { sharesOf, tokenOf, type Replay, type Share, type Token } from './token.ts';

const handledOf = ({ position, mark }: Handled): Handled => ({ position, mark });

/** All that a share has ever handled, also before a replay. */
function everHandled(share: Share): Handled {
  const { replay } = share;
  const before = replay && { position: replay.until, mark: replay.mark };
  return before ? union(handledOf(share), before) : handledOf(share);
}

function change(token: Token, into: (share: Share) => Handled & { replay?: Replay }): Token {
  return tokenOf(
    sharesOf(token).map((share) => ({ id: share.id, mask: share.mask, ...into(share) })),
  );
}

/** What every share has handled. The source reads all that is not in it. */
export function handledByAll(token: Token): Handled {
  return sharesOf(token).map(handledOf).reduce(intersection);
}

export function withMarks(token: Token, markOf: (mark: unknown) => unknown): Token {
  return change(token, (share) => ({ ...share, mark: markOf(share.mark) }));
}

/** The token once every share has handled these records too. */
export function alsoHandled(token: Token, records: Handled): Token {
  return change(token, (share) => ({
    ...union(records, handledOf(share)),
    replay: share.replay && { ...share.replay, started: true },
  }));
}

/** The token from which whatever lies after `to` is delivered again. */
export function rewoundTo(token: Token, to: Handled, batchSize?: Replay['batchSize']): Token {
  return change(token, (share) => {
    const before = everHandled(share);
    if (to.position >= before.position) return union(to, before);
    const replay = { until: before.position, mark: before.mark, filters: [], batchSize };
    // A row before `to` that has yet to commit is still waited for.
    return { ...intersection(to, before), replay };
  });
}

/** The token after a replay. A row that has been deleted or given up is not waited for again. */
export function replayEnded(token: Token): Token {
  return change(token, everHandled);
}
