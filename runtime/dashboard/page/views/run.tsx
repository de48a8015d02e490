import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { link } from "../url-state.js";
import type { Run } from "../response-types.js";
import { count, elapsed, visible } from "../format.js";
import { useLive, useNow } from "../polling-hooks.js";
import { Icon } from "../parts/icon.js";
import { Badge, Copy, Facts, Name, RunLink, Time } from "../parts/labels.js";
import { Loaded, Notice } from "../parts/states.js";
import { Table } from "../parts/table.js";
import { summary, Value, WHOLE } from "../parts/value.js";
import { read } from "../requests.js";
import { isResumable, paceOf } from "../statuses.js";
import { History, Warnings } from "./run-history.js";
import { Inbox } from "./run-inbox.js";
import { askToAccept, askToCancel, askToDelete, askToFork, askToResume, askToSend, askToStart } from "./run-actions.js";
import { RUN_COLUMNS } from "./runs.js";
import { Timeline } from "./timeline.js";

const RELATIVES = 10;
const NAMED_OPERATIONS = 3;

export function RunPage({ id }: { id: string }): JSX.Element {
  const [pace, setPace] = useState(paceOf(undefined));
  const live = useLive("runs.get", { id }, pace);
  const events = useLive("runs.history", { id }, 2 * pace).data?.events ?? [];
  useEffect(() => setPace(paceOf(live.data?.run)), [live.data]);
  return (
    <Loaded live={live}>
      {({ run }) => (
        <>
          <Heading run={run} />
          <Ownership run={run} />
          <Warnings events={events} />
          <RunFacts run={run} />
          <Inbox run={run} pace={2 * pace} />
          <Timeline run={run} />
          <Values run={run} />
          <Relatives title="Children" filter={{ parent: id }} pace={2 * pace} />
          <Relatives title="Forks" filter={{ forkedFrom: id }} pace={2 * pace} />
          <History events={events} />
        </>
      )}
    </Loaded>
  );
}

function Heading({ run }: { run: Run }): JSX.Element {
  return (
    <div class="heading">
      <div>
        <div class="line">
          <h1>
            <Name text={run.workflow} />
          </h1>
          <Badge status={run.status} />
          {run.cancelRequested && !run.endedAt && <Badge status="cancelled">cancelling</Badge>}
        </div>
        <div class="line mono">
          <Name text={run.id} />
          <Copy what="id" text={() => run.id} />
        </div>
      </div>
      <div class="actions" role="group" aria-label="Actions">
        {!run.endedAt && (
          <button onClick={() => askToSend(run)}>
            <Icon name="send" /> Send
          </button>
        )}
        {isResumable(run) && (
          <button onClick={() => askToResume([run])}>
            <Icon name="resume" /> Resume
          </button>
        )}
        {run.status === "stalled" && (
          <button onClick={() => askToAccept(run)}>
            <Icon name="completed" /> Accept and resume
          </button>
        )}
        {run.status === "delayed" && (
          <button onClick={() => askToStart(run)}>
            <Icon name="resume" /> Start now
          </button>
        )}
        <button onClick={() => askToFork(run)}>
          <Icon name="fork" /> Fork
        </button>
        {run.endedAt ? (
          <button onClick={() => askToDelete([run])}>
            <Icon name="delete" /> Delete
          </button>
        ) : (
          <button onClick={() => askToCancel([run])}>
            <Icon name="cancelled" /> Cancel
          </button>
        )}
      </div>
    </div>
  );
}

function Ownership({ run }: { run: Run }): JSX.Element | null {
  const text = standing(run);
  return (
    text && (
      <Notice tone={run.status} icon={run.status}>
        {text}
      </Notice>
    )
  );
}

/** Why the run is where it is. */
function standing(run: Run): JSX.Element | null {
  const { status, waiting, dueAt } = run;
  if (status === "completed") return null;
  if (status === "failed" || status === "cancelled" || status === "stalled") return <>{summary(run.error)}</>;
  if (status === "interrupted")
    return <>Its worker was cut off. It goes on once a worker that has its workflow takes it.</>;
  if (status === "queued")
    return <>It waits for a worker that has its workflow{run.queue && ", and for a slot in its queue"}.</>;
  if (status === "delayed" && !dueAt) return <>It waits for the clean-up of the run that it replaces.</>;
  if (status === "delayed") {
    return (
      <>
        It is due <Time at={dueAt} />.
      </>
    );
  }
  if (!waiting) return <>It is at work.</>;
  const others = waiting.operations.length - NAMED_OPERATIONS;
  return (
    <>
      <strong>Waiting</strong>
      {waiting.location && (
        <>
          {" at "}
          <code>{visible(waiting.location)}</code>
        </>
      )}
      {waiting.operations.length > 0 && ` for ${visible(waiting.operations.slice(0, NAMED_OPERATIONS).join(", "))}`}
      {others > 0 && ` and ${others} more`}.
      {dueAt && (
        <>
          {" "}
          It wakes <Time at={dueAt} /> at the latest.
        </>
      )}
    </>
  );
}

function RunFacts({ run }: { run: Run }): JSX.Element {
  const now = useNow();
  const named = (text: string | undefined): JSX.Element | undefined => (text ? <Name text={text} /> : undefined);
  const listed = (key: "queue" | "appVersion"): JSX.Element | undefined =>
    run[key] ? <a href={link("runs", { [key]: run[key] })}>{named(run[key])}</a> : undefined;
  return (
    <div class="card padded">
      <Facts
        of={{
          Created: <Time at={run.createdAt} />,
          Started: run.startedAt && <Time at={run.startedAt} />,
          Ended: run.endedAt && <Time at={run.endedAt} />,
          [run.endedAt ? "Took" : "So far"]: run.startedAt && elapsed(run.startedAt, run.endedAt, now),
          "Times out": run.deadlineAt && <Time at={run.deadlineAt} />,
          Recoveries: `${count(run.recoveries)} of ${count(run.maxRecoveries)}`,
          Instance: named(run.instance),
          Queue: listed("queue"),
          Partition: named(run.partition),
          Priority: run.priority !== 0 && run.priority,
          Worker: named(run.worker),
          Version: listed("appVersion"),
          "Pinned to": named(run.pinnedVersion),
          Parent: run.parent && <RunLink id={run.parent} />,
          "Forked from": run.forkedFrom && <RunLink id={run.forkedFrom} />,
        }}
      />
    </div>
  );
}

function Values({ run }: { run: Run }): JSX.Element {
  const loader = (field: "input" | "result" | "error") => async () =>
    (await read("runs.get", { id: run.id, maxBytes: WHOLE })).run[field];
  return (
    <div class="pair">
      <div class="card">
        <Value label="Input" value={run.input} load={loader("input")} />
      </div>
      {run.status === "completed" && (
        <div class="card">
          <Value label="Result" value={run.result} load={loader("result")} />
        </div>
      )}
      {run.error !== undefined && (
        <div class="card">
          <Value label="Error" value={run.error} load={loader("error")} thrown />
        </div>
      )}
    </div>
  );
}

function Relatives(props: { title: string; filter: Record<string, string>; pace: number }): JSX.Element | null {
  const { title, filter, pace } = props;
  const runs = useLive("runs.list", { ...filter, limit: RELATIVES + 1 }, pace).data?.runs;
  if (!runs?.length) return null;
  return (
    <>
      <h2>{title}</h2>
      <Table label={title} columns={RUN_COLUMNS} rows={runs.slice(0, RELATIVES)} keyOf={(run) => run.id} />
      {runs.length > RELATIVES && <a href={link("runs", filter)}>All {title.toLowerCase()}</a>}
    </>
  );
}
