import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { link, useAddress } from "../url-state.js";
import type { Run } from "../response-types.js";
import { count, elapsed, visible } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { Badge, Name, None, RunLink, Time } from "../parts/labels.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";
import { summary } from "../parts/value.js";
import { isResumable } from "../statuses.js";
import { askToCancel, askToDelete, askToResume } from "./run-actions.js";
import { type Filter, Filters, pickFilter, StatusCounts } from "./run-filters.js";

const PAGE = 50;

export const RUN_COLUMNS: Column<Run>[] = [
  { title: "Status", look: "narrow", cell: (run) => <Badge status={run.status} /> },
  { title: "Run", cell: (run) => <RunLink id={run.id} /> },
  { title: "Workflow", cell: (run) => <Name text={run.workflow} /> },
  { title: "Where it stands", look: "minor faint", cell: whereItStands },
  { title: "Queue", look: "minor", cell: (run) => (run.queue ? <Name text={run.queue} /> : <None />) },
  { title: "Entries", look: "number minor", cell: (run) => count(run.entries) },
  {
    title: "Took",
    look: "number minor",
    cell: (run) => (run.startedAt ? elapsed(run.startedAt, run.endedAt, Date.now()) : <None />),
  },
  { title: "Created", look: "number", cell: (run) => <Time at={run.createdAt} /> },
];

function whereItStands({ status, error, waiting, dueAt }: Run): JSX.Element | null {
  if (status === "failed" || status === "stalled") return <Name text={summary(error)} />;
  if (waiting?.location) return <code>{visible(waiting.location)}</code>;
  if (status !== "delayed" || !dueAt) return null;
  return (
    <>
      due <Time at={dueAt} />
    </>
  );
}

export function Runs(): JSX.Element {
  const { query } = useAddress();
  const filter = pickFilter(query);
  const { cursor } = query;
  const live = useLive("runs.list", { ...filter, status: filter.status?.split(","), cursor, limit: PAGE + 1 });
  useEffect(() => scrollTo(0, 0), [cursor]);
  return (
    <>
      <h1>Runs</h1>
      <StatusCounts filter={filter} />
      <Filters filter={filter} />
      <Loaded live={live}>
        {({ runs }) => (
          <>
            {runs.length > 0 ? (
              <SelectableRuns key={link("runs", query)} runs={runs.slice(0, PAGE)} />
            ) : (
              <NoRuns filter={filter} paged={cursor !== undefined} />
            )}
            <nav class="actions pages" aria-label="Pages">
              {cursor && (
                <a class="button" href={link("runs", filter)}>
                  Newest
                </a>
              )}
              {runs.length > PAGE && (
                <a class="button" href={link("runs", { ...filter, cursor: runs[PAGE - 1]!.cursor })}>
                  Older
                </a>
              )}
            </nav>
          </>
        )}
      </Loaded>
    </>
  );
}

function NoRuns({ filter, paged }: { filter: Filter; paged: boolean }): JSX.Element {
  return paged || Object.keys(filter).length > 0 ? (
    <Empty icon="queued" title="No runs match">
      Widen the filters, or <a href={link("runs")}>show all runs</a>.
    </Empty>
  ) : (
    <Empty icon="queued" title="No runs yet">
      Call a function that begins with <code>"use workflow"</code>, and its run appears here.
    </Empty>
  );
}

function SelectableRuns({ runs }: { runs: Run[] }): JSX.Element {
  const [ids, setIds] = useState<string[]>([]);
  // Only what is still on the page counts, so nothing unseen is changed.
  const chosen = runs.filter((run) => ids.includes(run.id));
  const all = chosen.length === runs.length;
  const boxes: Column<Run> = {
    look: "narrow",
    title: (
      <input
        type="checkbox"
        aria-label="Select all runs on this page"
        checked={all}
        indeterminate={chosen.length > 0 && !all}
        onChange={() => setIds(all ? [] : runs.map((run) => run.id))}
      />
    ),
    cell: ({ id }) => (
      <input
        type="checkbox"
        aria-label={`Select ${id}`}
        checked={ids.includes(id)}
        onChange={() => setIds(ids.includes(id) ? ids.filter((other) => other !== id) : [...ids, id])}
      />
    ),
  };
  const action = (label: string, fitting: Run[], ask: (runs: Run[]) => void): JSX.Element => (
    <button disabled={fitting.length === 0} onClick={() => ask(fitting)}>
      {label} {fitting.length > 0 && fitting.length}
    </button>
  );
  return (
    <>
      <Table label="Runs" columns={[boxes, ...RUN_COLUMNS]} rows={runs} keyOf={(run) => run.id} />
      {chosen.length > 0 && (
        <div class="card actions selection" role="group" aria-label="Selected runs">
          <strong>{count(chosen.length, "run")} selected</strong>
          {action("Resume", chosen.filter(isResumable), askToResume)}
          {action(
            "Cancel",
            chosen.filter((run) => !run.endedAt),
            askToCancel,
          )}
          {action(
            "Delete",
            chosen.filter((run) => run.endedAt),
            askToDelete,
          )}
        </div>
      )}
    </>
  );
}
