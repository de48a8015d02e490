import type { JSX } from "preact";
import { link } from "../url-state.js";
import type { Worker } from "../response-types.js";
import { duration } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { Badge, Name, Time } from "../parts/labels.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";

const COLUMNS: Column<Worker>[] = [
  { title: "Worker", cell: ({ name }) => <Name text={name} /> },
  {
    title: "State",
    cell: ({ silent }) => (silent ? <Badge status="stalled">silent</Badge> : <Badge status="completed">alive</Badge>),
  },
  {
    title: "Version",
    cell: ({ appVersion }) =>
      appVersion && (
        <a href={link("runs", { appVersion })}>
          <Name text={appVersion} />
        </a>
      ),
  },
  { title: "Lease", look: "number minor", cell: ({ lease }) => duration(lease) },
  { title: "Started", look: "number minor", cell: ({ startedAt }) => <Time at={startedAt} /> },
  { title: "Last heard", look: "number", cell: ({ renewedAt }) => <Time at={renewedAt} /> },
];

export function Workers(): JSX.Element {
  return (
    <>
      <h1>Workers</h1>
      <Loaded live={useLive("workers.list")}>
        {({ workers }) =>
          workers.length > 0 ? (
            <Table label="Workers" columns={COLUMNS} rows={workers} keyOf={(worker) => worker.id} />
          ) : (
            <Empty icon="interrupted" title="No workers">
              No process is executing runs, so they wait. Start your application, or{" "}
              <code>perdure worker {"<module>"}</code>.
            </Empty>
          )
        }
      </Loaded>
    </>
  );
}
