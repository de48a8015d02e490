import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { link, replace, useAddress } from "../url-state.js";
import type { Run, Step } from "../response-types.js";
import { count } from "../format.js";
import { useLive, useNow } from "../polling-hooks.js";
import { Empty } from "../parts/states.js";
import { Scale } from "../timeline-scale.js";
import { ROW_HEIGHT, ROWS_IN_VIEW, useScrolling } from "../scrolling.js";
import { paceOf } from "../statuses.js";
import { StepPanel } from "./step-panel.js";
import { Axis, Cuts, Row, spanOf } from "./timeline-row.js";

/** Two pages are read at a time, so the rows in view are always among them. */
const PAGE = 100;
/** Browsers limit how often the address may change, and an arrow key repeats faster. */
const ADDRESS_DELAY = 200;

export function Timeline({ run }: { run: Run }): JSX.Element {
  const now = useNow();
  const [page, setPage] = useState(0);
  const { rows, total, failure } = useRows(run, page);
  const { element, offset, viewHeight, fullHeight, onScroll, reveal } = useScrolling(total);
  const [selected, select] = useSelection(run.id, rows);
  const first = Math.floor(offset);
  useEffect(() => setPage(Math.floor(Math.max(0, first - PAGE / 4) / PAGE)), [first]);
  useEffect(() => void (selected !== undefined && reveal(selected)), [selected]);

  if (total === 0) return <NoOperations run={run} />;
  const inView = Array.from({ length: Math.min(ROWS_IN_VIEW + 1, total - first) }, (_, index) => first + index);
  // A short run is drawn to one scale. In a long one the bars would be slivers, so the scale follows the view.
  const scaled = total <= PAGE ? [...rows.values()] : inView.flatMap((index) => rows.get(index) ?? []);
  const scale = new Scale(scaled.map((step) => spanOf(step, now)));

  function onKeyDown(event: KeyboardEvent): void {
    const target = moveBy(event.key, selected ?? first - 1, total);
    if (target === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    select(target);
  }

  return (
    <section class="card timeline" aria-label="Timeline" onKeyDown={({ key }) => key === "Escape" && close()}>
      <div class="chart">
        <header>
          <h2>Timeline</h2>
          <span class="faint">{count(total, "operation")}</span>
          {failure && <span class="thrown">{failure.message}</span>}
          {total > ROWS_IN_VIEW && <Jump total={total} select={select} />}
        </header>
        <Axis scale={scaled.length > 0 ? scale : undefined} />
        <div
          class="rows"
          ref={element}
          role="listbox"
          aria-label="Operations"
          aria-activedescendant={inView.includes(selected ?? -1) ? `operation-${selected}` : undefined}
          tabIndex={0}
          style={{ height: viewHeight }}
          onScroll={onScroll}
          onKeyDown={onKeyDown}
        >
          <div style={{ height: fullHeight }}>
            <div class="window" style={{ height: viewHeight }}>
              <Cuts scale={scale} />
              <div style={{ translate: `0 ${(first - offset) * ROW_HEIGHT}px` }}>
                {inView.map((index) => (
                  <Row key={index} step={rows.get(index)} {...{ run, index, total, scale, now, selected, select }} />
                ))}
              </div>
            </div>
          </div>
        </div>
      </div>
      {selected !== undefined && selected < total && <StepPanel run={run} index={selected} close={close} />}
    </section>
  );

  function close(): void {
    select(undefined);
    element.current?.focus();
  }
}

/** The operations around a page, by their place: the journal's in order, and then those that are pending. */
function useRows(run: Run, page: number): { rows: Map<number, Step>; total: number; failure?: Error } {
  const window = { id: run.id, from: page * PAGE, limit: 2 * PAGE, maxBytes: 0 };
  const { data, failure } = useLive("runs.steps", window, paceOf(run));
  const rows = new Map<number, Step>();
  let next = run.entries;
  for (const step of data?.steps ?? []) {
    const index = step.seq ?? next;
    rows.set(index, step);
    next = index + 1;
  }
  // The run and its steps are read at different moments, and either may be the newer.
  const pending = next < run.entries || !data ? (run.waiting?.operations.length ?? 0) : 0;
  return { rows, total: Math.max(next, run.entries + pending), failure };
}

function useSelection(id: string, rows: Map<number, Step>): [number | undefined, (index: number | undefined) => void] {
  const { step } = useAddress().query;
  const addressed = step !== undefined && /^\d+$/.test(step) ? Number(step) : undefined;
  const [selected, select] = useState(addressed);
  useLayoutEffect(() => select(addressed), [addressed]);
  useEffect(() => {
    if (selected === addressed) return;
    const before = location.hash;
    const timer = setTimeout(
      () => location.hash === before && replace(link("run", { id, step: selected })),
      ADDRESS_DELAY,
    );
    return () => clearTimeout(timer);
  }, [selected]);

  // A pending operation moves when another settles first, and the selection goes with it.
  const last = useRef<{ index?: number; step?: Step }>({});
  useEffect(() => {
    const { index, step: was } = last.current;
    last.current = { index: selected, step: rows.get(selected ?? -1) };
    if (index !== selected || was?.status !== "pending") return;
    const moved = [...rows].find(([, row]) => row.id === was.id);
    if (moved) select(moved[0]);
  });
  return [selected, select];
}

function moveBy(key: string, from: number, total: number): number | undefined {
  const moves: Record<string, number | undefined> = {
    ArrowDown: 1,
    ArrowUp: -1,
    PageDown: ROWS_IN_VIEW,
    PageUp: -ROWS_IN_VIEW,
    End: Infinity,
    Home: -Infinity,
  };
  const move = moves[key];
  return move === undefined ? undefined : Math.max(0, Math.min(total - 1, from + move));
}

function Jump({ total, select }: { total: number; select(index: number): void }): JSX.Element {
  function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    select(Number(new FormData(event.currentTarget).get("index")));
  }
  return (
    <form class="actions" onSubmit={submit}>
      <input name="index" type="number" min={0} max={total - 1} required placeholder="Go to #" aria-label="Go to #" />
      <button>Go</button>
      <button type="button" onClick={() => select(total - 1)}>
        Last
      </button>
    </form>
  );
}

function NoOperations({ run }: { run: Run }): JSX.Element {
  return (
    <Empty icon="queued" title={run.endedAt ? "No operations" : "No operations yet"}>
      {run.endedAt
        ? "This run ended without a step, a wait or a child."
        : "Steps and waits appear here as they happen."}
    </Empty>
  );
}
