import type { JSX } from "preact";
import { go, link, runLink } from "../url-state.js";
import type { Schedule } from "../response-types.js";
import { visible } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { ask } from "../parts/dialog.js";
import { Name, None, Time } from "../parts/labels.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";
import { write } from "../requests.js";
import { Activity } from "./queues.js";

const COLUMNS: Column<Schedule>[] = [
  { title: "Schedule", cell: ({ name }) => <Name text={name} /> },
  { title: "State", cell: ({ paused }) => <Activity paused={paused} /> },
  {
    title: "Workflow",
    cell: ({ workflow }) => (
      <a href={link("runs", { workflow })}>
        <Name text={workflow} />
      </a>
    ),
  },
  {
    title: "When",
    cell: ({ cron, timezone }) => (
      <>
        <code>{cron}</code> <span class="faint">{timezone}</span>
      </>
    ),
  },
  { title: "Queue", look: "minor", cell: ({ queue }) => (queue ? <Name text={queue} /> : <None />) },
  {
    title: "Last",
    look: "number minor",
    cell: ({ lastFiredAt, lastRunId }) =>
      lastRunId ? (
        <a href={runLink(lastRunId)}>
          <Time at={lastFiredAt} />
        </a>
      ) : (
        <None />
      ),
  },
  { title: "Next", look: "number", cell: ({ nextAt }) => <Time at={nextAt} /> },
  {
    title: <span class="unseen">Actions</span>,
    cell: (schedule) => (
      <div class="actions">
        <button onClick={() => askToTrigger(schedule)}>Run now</button>
        <button onClick={() => askToSwitch(schedule)}>{schedule.paused ? "Resume" : "Pause"}</button>
      </div>
    ),
  },
];

function askToTrigger({ name, workflow }: Schedule): void {
  ask({
    title: `Run ${visible(name)} now?`,
    confirm: "Start a run",
    body: <p>This starts one more run of {visible(workflow)}. The schedule's times stay as they are.</p>,
    async act() {
      go(runLink((await write("schedules.trigger", { name })).id));
      return "Started a run.";
    },
  });
}

function askToSwitch({ name, paused }: Schedule): void {
  ask({
    title: `${paused ? "Resume" : "Pause"} ${visible(name)}?`,
    confirm: paused ? "Resume the schedule" : "Pause the schedule",
    body: <p>{paused ? "It starts runs at its times again." : "It starts no runs until it is resumed."}</p>,
    async act() {
      await write(paused ? "schedules.resume" : "schedules.pause", { name });
      return paused ? "Resumed the schedule." : "Paused the schedule.";
    },
  });
}

export function Schedules(): JSX.Element {
  return (
    <>
      <h1>Schedules</h1>
      <Loaded live={useLive("schedules.list")}>
        {({ schedules }) =>
          schedules.length > 0 ? (
            <Table label="Schedules" columns={COLUMNS} rows={schedules} keyOf={(schedule) => schedule.name} />
          ) : (
            <Empty icon="delayed" title="No schedules">
              A schedule starts a workflow at the times of a cron expression. Make one with{" "}
              <code>schedules.define()</code>.
            </Empty>
          )
        }
      </Loaded>
    </>
  );
}
