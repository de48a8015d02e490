// Lays times out from 0 to 1. A wait of days beside steps of milliseconds is cut short, so that both can be seen.

const SHORTEST_CUT = 2000;
/** A wait is cut once it is longer than all that is kept. A slow step should look slow, so it must be this much longer. */
const BUSY_FACTOR = 100;
/** The room that a cut gets, as a share of what is kept. */
const CUT_ROOM = 0.22;

export interface Span {
  from: number;
  to: number;
  /** Work, as opposed to a wait. */
  busy: boolean;
}

/** A time in which nothing begins or ends. */
export interface Stretch extends Span {
  left: number;
  width: number;
  cut: boolean;
}

export class Scale {
  readonly stretches: Stretch[];

  constructor(spans: readonly Span[]) {
    this.stretches = divide(spans);
    const kept = markCuts(this.stretches);
    const cuts = this.stretches.filter(({ cut }) => cut).length;
    const room = kept * Math.min(CUT_ROOM, 1 / cuts);
    let left = 0;
    for (const stretch of this.stretches) {
      stretch.left = left;
      stretch.width = (stretch.cut ? room : lengthOf(stretch)) / (kept + cuts * room);
      left += stretch.width;
    }
  }

  place(time: number): number {
    const stretch = this.stretches.find(({ to }) => time <= to);
    return stretch ? stretch.left + (stretch.width * Math.max(0, time - stretch.from)) / lengthOf(stretch) : 1;
  }

  timeAt(place: number): number {
    const stretch = this.stretches.findLast(({ left }) => left <= place)!;
    return stretch.from + (lengthOf(stretch) * (place - stretch.left)) / stretch.width;
  }
}

function lengthOf({ from, to }: Span): number {
  return to - from;
}

function divide(spans: readonly Span[]): Stretch[] {
  const times = [...new Set(spans.flatMap(({ from, to }) => [from, to]))].sort((a, b) => a - b);
  if (times.length < 2) times.push((times[0] ??= 0) + 1);
  return times.slice(1).map((to, index) => {
    const from = times[index]!;
    const busy = spans.some((span) => span.busy && span.from <= from && to <= span.to);
    return { from, to, busy, left: 0, width: 0, cut: false };
  });
}

/** Gives the length that is kept. Long waits are judged last, against everything else. */
function markCuts(stretches: readonly Stretch[]): number {
  const isLongWait = (stretch: Stretch): number => Number(!stretch.busy && lengthOf(stretch) >= SHORTEST_CUT);
  let kept = 0;
  for (const stretch of stretches.toSorted((a, b) => isLongWait(a) - isLongWait(b) || lengthOf(a) - lengthOf(b))) {
    const length = lengthOf(stretch);
    stretch.cut = kept > 0 && length >= SHORTEST_CUT && length > kept * (stretch.busy ? BUSY_FACTOR : 1);
    if (!stretch.cut) kept += length;
  }
  return kept;
}
