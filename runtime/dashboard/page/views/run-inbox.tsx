import type { JSX } from "preact";
import type { Run } from "../response-types.js";
import { visible } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { Icon } from "../parts/icon.js";
import { Copy, Name, None, Time } from "../parts/labels.js";
import { Table } from "../parts/table.js";
import { askToResumeHook } from "./run-actions.js";

const SHOWN_CHARACTERS = 200;

/** The run's hooks, and what has been sent to it that it has not received. */
export function Inbox({ run, pace }: { run: Run; pace: number }): JSX.Element | null {
  const inbox = useLive("runs.inbox", { id: run.id }, pace).data;
  if (!inbox) return null;
  const { hooks, messages, more } = inbox;
  return (
    <>
      {hooks.length > 0 && (
        <>
          <h2>Hooks</h2>
          <Table
            label="Hooks"
            rows={hooks}
            keyOf={({ token }) => token}
            columns={[
              {
                title: "Token",
                cell: ({ token }) => (
                  <div class="line mono">
                    <Name text={token} />
                    <Copy what="token" text={() => token} />
                  </div>
                ),
              },
              { title: "Kind", look: "narrow", cell: ({ webhook }) => (webhook ? "webhook" : "hook") },
              { title: "State", look: "narrow", cell: ({ awaited }) => (awaited ? "awaited" : "open") },
              {
                title: "Action",
                look: "narrow",
                cell: ({ token, webhook }) =>
                  webhook ? (
                    <None />
                  ) : (
                    <button onClick={() => askToResumeHook(token)}>
                      <Icon name="send" /> Give a value
                    </button>
                  ),
              },
            ]}
          />
        </>
      )}
      {messages.length > 0 && (
        <>
          <h2>Not received</h2>
          <Table
            label="Not received"
            rows={[...messages.entries()]}
            keyOf={([index]) => String(index)}
            columns={[
              { title: "Sent", look: "narrow", cell: ([, { sentAt }]) => <Time at={sentAt} /> },
              { title: "Kind", look: "narrow", cell: ([, { kind }]) => kind },
              { title: "To", cell: ([, { name }]) => (name === undefined ? <None /> : <Name text={name} />) },
              { title: "Value", look: "wraps", cell: ([, { value }]) => <code>{brief(value)}</code> },
            ]}
          />
        </>
      )}
      {more && <p class="faint">Only the first 100 are shown.</p>}
    </>
  );
}

function brief(value: unknown): string {
  const text = JSON.stringify(value);
  return visible(text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text);
}
