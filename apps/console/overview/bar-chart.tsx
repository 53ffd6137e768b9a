import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { traceUrlOf } from '../traces/address.ts';
import { moveFocus } from '../ui/move-focus.ts';
import type { Measure, Point } from './measures.ts';

interface Props {
  readonly subject: string;
  readonly measure: Measure;
  readonly points: readonly Point[];
}

/** A small chart whose bars lead to traces. Tab stops at the highest, and the arrow keys go on from there. */
export function BarChart({ subject, measure, points }: Props): VNode {
  const { service } = useSession();
  const bars = points.map((point) => {
    const traceId = measure.traceOf(point);
    return {
      at: point.at,
      value: measure.valueOf(point),
      href: traceId && traceUrlOf(traceId, service),
    };
  });
  const values = bars.map(({ value }) => value);
  const highest = Math.max(...values);
  const [stop] = bars.filter(({ href }) => href).sort((a, b) => b.value - a.value);
  const [figure, note] = measure.headline(values);
  return (
    <section class={`bars ${measure.tone}`} aria-label={`${subject}: ${measure.title}`}>
      <small>{measure.title}</small>
      <p>
        <strong>{figure}</strong> <small>{note}</small>
      </p>
      <div class="plot" onKeyDown={moveFocus}>
        {bars.map((bar) => {
          const { at, value, href } = bar;
          const title = `${measure.format(value)} at ${new Date(at).toLocaleTimeString()}`;
          const mark = value > 0 && <i style={{ height: `${(100 * value) / highest}%` }} />;
          return href ? (
            <a
              key={at}
              href={href}
              rel="noreferrer"
              title={title}
              aria-label={title}
              tabIndex={bar === stop ? 0 : -1}
            >
              {mark}
            </a>
          ) : (
            <span key={at} title={title}>
              {mark}
            </span>
          );
        })}
      </div>
    </section>
  );
}
