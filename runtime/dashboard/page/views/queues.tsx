import type { JSX } from "preact";
import { link } from "../url-state.js";
import type { Queue } from "../response-types.js";
import { count, duration, visible } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { ask } from "../parts/dialog.js";
import { Badge, Name, None } from "../parts/labels.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";
import { write } from "../requests.js";

const COLUMNS: Column<Queue>[] = [
  {
    title: "Queue",
    cell: ({ name }) => (
      <a href={link("runs", { queue: name })}>
        <Name text={name} />
      </a>
    ),
  },
  {
    title: "State",
    cell: ({ paused, exclusive }) => (
      <>
        <Activity paused={paused} />
        {exclusive && <span class="faint"> exclusive</span>}
      </>
    ),
  },
  { title: "Queued", look: "number", cell: (queue) => load(queue, "queued") },
  { title: "Running", look: "number", cell: (queue) => load(queue, "running") },
  { title: "Concurrency", look: "number minor", cell: (queue) => limit(queue.concurrency) },
  { title: "Per worker", look: "number minor", cell: (queue) => limit(queue.workerConcurrency) },
  { title: "Per partition", look: "number minor", cell: (queue) => limit(queue.partitionConcurrency) },
  { title: "Rate limit", look: "number minor", cell: (queue) => rate(queue.rateLimit) },
  { title: "Partition rate", look: "number minor", cell: (queue) => rate(queue.partitionRateLimit) },
  {
    title: <span class="unseen">Actions</span>,
    look: "number",
    cell: (queue) => <button onClick={() => askToSwitch(queue)}>{queue.paused ? "Resume" : "Pause"}</button>,
  },
];

export function Activity({ paused }: { paused: boolean }): JSX.Element {
  return paused ? <Badge status="suspended">paused</Badge> : <Badge status="completed">active</Badge>;
}

function load(queue: Queue, status: "queued" | "running"): JSX.Element {
  if (queue[status] === 0) return <span class="faint">0</span>;
  const steps = queue.steps[status];
  const runs = queue[status] - steps;
  const href = link("runs", { queue: queue.name, status });
  if (steps === 0) return <a href={href}>{count(runs)}</a>;
  return (
    <>
      {runs > 0 && (
        <>
          <a href={href}>{count(runs, "run")}</a>,{" "}
        </>
      )}
      {count(steps, "step")}
    </>
  );
}

function rate(value: Queue["rateLimit"]): JSX.Element | string {
  return value ? `${count(value.limit)} per ${duration(value.per)}` : <None />;
}

function limit(value: number | undefined): JSX.Element | string {
  return value === undefined ? <None /> : count(value);
}

function askToSwitch({ name, paused }: Queue): void {
  ask({
    title: `${paused ? "Resume" : "Pause"} ${visible(name)}?`,
    confirm: paused ? "Resume the queue" : "Pause the queue",
    body: paused ? (
      <p>Its runs and steps go on again, within its limits.</p>
    ) : (
      <p>
        It starts no run or step, and wakes no run, until it is resumed. Those that are executing go on, and new ones
        can be added.
      </p>
    ),
    async act() {
      await write(paused ? "queues.resume" : "queues.pause", { name });
      return paused ? "Resumed the queue." : "Paused the queue.";
    },
  });
}

export function Queues(): JSX.Element {
  return (
    <>
      <h1>Queues</h1>
      <Loaded live={useLive("queues.list")}>
        {({ queues }) =>
          queues.length > 0 ? (
            <Table label="Queues" columns={COLUMNS} rows={queues} keyOf={(queue) => queue.name} />
          ) : (
            <Empty icon="queued" title="No queues">
              A queue limits how many runs and steps execute, and how fast they start. Make one with{" "}
              <code>queues.define()</code>.
            </Empty>
          )
        }
      </Loaded>
    </>
  );
}
