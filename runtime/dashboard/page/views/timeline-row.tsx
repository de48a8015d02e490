import type { JSX } from "preact";
import type { Run, Step } from "../response-types.js";
import { count, duration, elapsed, visible } from "../format.js";
import { Icon } from "../parts/icon.js";
import type { Scale, Span } from "../timeline-scale.js";
import { stateOf } from "../statuses.js";

const TICKS = [0, 0.25, 0.5, 0.75];
/** About what a tick's label takes of the axis. */
const LABEL_WIDTH = 0.2;
const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
const WITHIN_A_DAY = new Intl.DateTimeFormat(undefined, { ...CLOCK, second: "2-digit", fractionalSecondDigits: 3 });
const OVER_DAYS = new Intl.DateTimeFormat(undefined, { ...CLOCK, month: "short", day: "numeric" });

export function spanOf({ kind, startedAt, endedAt }: Step, now: number): Span {
  const from = Date.parse(startedAt);
  const to = Math.max(from, endedAt ? Date.parse(endedAt) : now);
  return { from, to, busy: kind !== "sleep" && kind !== "wait" };
}

function box(left: number, width: number): JSX.CSSProperties {
  return { left: `${100 * left}%`, width: `${100 * width}%` };
}

export function Axis({ scale }: { scale: Scale | undefined }): JSX.Element {
  return (
    <div class="row axis" aria-hidden="true">
      <span class="seq">#</span>
      <span>Operation</span>
      <span class="track">{scale && <Ticks scale={scale} />}</span>
      <span class="number">Took</span>
      <span class="place">Line</span>
    </div>
  );
}

function Ticks({ scale }: { scale: Scale }): JSX.Element {
  const cuts = scale.stretches.filter(({ cut }) => cut);
  const clear = TICKS.filter(
    (tick) => !cuts.some(({ left, width }) => tick + LABEL_WIDTH > left && tick < left + width),
  );
  const format = scale.timeAt(1) - scale.timeAt(0) < 86_400_000 ? WITHIN_A_DAY : OVER_DAYS;
  return (
    <>
      {clear.map((tick) => (
        <span class="tick" style={box(tick, 0.25)}>
          {format.format(scale.timeAt(tick))}
        </span>
      ))}
      {cuts.map(({ left, width, from, to }) => (
        <span class="cut" style={box(left, width)} title={`${duration(to - from)}, not to scale`}>
          {duration(to - from)}
        </span>
      ))}
    </>
  );
}

export function Cuts({ scale }: { scale: Scale }): JSX.Element {
  return (
    <div class="row backdrop" aria-hidden="true">
      <span class="track">
        {scale.stretches.map(({ cut, left, width }) => cut && <span class="cut" style={box(left, width)} />)}
      </span>
    </div>
  );
}

interface RowProps {
  run: Run;
  /** Undefined while it is being read. */
  step: Step | undefined;
  index: number;
  total: number;
  scale: Scale;
  now: number;
  selected: number | undefined;
  select(index: number | undefined): void;
}

export function Row({ run, step, index, total, scale, now, selected, select }: RowProps): JSX.Element {
  const option = {
    id: `operation-${index}`,
    role: "option",
    "aria-selected": index === selected,
    "aria-posinset": index + 1,
    "aria-setsize": total,
  } as const;
  if (!step) {
    return (
      <div class="row" aria-busy="true" {...option}>
        <span class="seq">{index}</span>
        <span class="faint">…</span>
      </div>
    );
  }
  const { word, tone } = stateOf(step, run);
  const { from, to } = spanOf(step, now);
  const [start, end] = [scale.place(from), scale.place(to)];
  return (
    <div class="row" data-tone={tone} onClick={() => select(index === selected ? undefined : index)} {...option}>
      <span class="seq">{step.seq}</span>
      <span class="name">
        <Icon name={tone} />
        <bdi title={visible(step.id)}>
          {visible(step.name)}
          <span class="faint">{step.id.slice(step.name.length)}</span>
        </bdi>
        <span class="unseen">{word}</span>
        {(step.kind === "child" || step.kind === "transaction") && <small>{step.kind}</small>}
        {step.attempts > 1 && <small data-tone="interrupted">{count(step.attempts, "attempt")}</small>}
      </span>
      <span class="track">
        <i data-kind={step.kind} data-status={step.status} style={box(start, end - start)} />
      </span>
      <span class="number">{elapsed(step.startedAt, step.endedAt, now)}</span>
      <span class="place mono" title={step.location}>
        <bdi>{step.location && visible(step.location)}</bdi>
      </span>
    </div>
  );
}
