import type { JSX } from "preact";
import type { HistoryEvent } from "../response-types.js";
import { count, moment, visible } from "../format.js";
import { Badge } from "../parts/labels.js";
import { Notice } from "../parts/states.js";
import { Table } from "../parts/table.js";

const EVENTS = 100;
const WARNINGS = 3;

/** The first warnings, for the top of the page: a run that has completed may still have done something wrong. */
export function Warnings({ events }: { events: HistoryEvent[] }): JSX.Element | null {
  const warnings = events.filter((event) => event.kind === "warning");
  if (warnings.length === 0) return null;
  return (
    <Notice tone="stalled" icon="stalled">
      <strong>{count(warnings.length, "warning")}</strong>
      <ul class="warnings" aria-label="Warnings">
        {warnings.slice(0, WARNINGS).map(({ detail = "" }) => (
          <li>{visible(detail)}</li>
        ))}
      </ul>
      {warnings.length > WARNINGS && `The history below has ${count(warnings.length - WARNINGS)} more.`}
    </Notice>
  );
}

export function History({ events }: { events: HistoryEvent[] }): JSX.Element | null {
  if (events.length === 0) return null;
  return (
    <>
      <h2>
        History{" "}
        {events.length > EVENTS && (
          <span class="faint">
            the last {EVENTS} of {count(events.length)}
          </span>
        )}
      </h2>
      <Table
        label="History"
        rows={[...events.entries()].slice(-EVENTS)}
        keyOf={([index]) => String(index)}
        columns={[
          { title: "When", look: "narrow", cell: ([, event]) => moment(event.at) },
          {
            title: "Event",
            look: "narrow",
            cell: ([, event]) =>
              event.kind === "warning" ? <Badge status="stalled">warning</Badge> : event.kind.replace("-", " "),
          },
          {
            title: "Detail",
            look: "wraps",
            cell: ([, { detail = "", dropped }]) => (
              <>
                {visible(detail)}{" "}
                {dropped.length > 0 &&
                  `Taken out of the journal: ${visible(dropped.map((step) => step.id).join(", "))}.`}
              </>
            ),
          },
        ]}
      />
    </>
  );
}
