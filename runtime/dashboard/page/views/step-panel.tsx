import type { JSX } from "preact";
import { link } from "../url-state.js";
import type { Run, Step } from "../response-types.js";
import { elapsed, moment } from "../format.js";
import { useLive, useNow } from "../polling-hooks.js";
import { Icon } from "../parts/icon.js";
import { Badge, Facts, Name, Time } from "../parts/labels.js";
import { Loaded } from "../parts/states.js";
import { Value, WHOLE } from "../parts/value.js";
import { read } from "../requests.js";
import { paceOf, stateOf } from "../statuses.js";
import { askToFork } from "./run-actions.js";

export function StepPanel({ run, index, close }: { run: Run; index: number; close(): void }): JSX.Element {
  // Pending operations come after the journal's last page.
  const from = Math.min(index, run.entries);
  const live = useLive("runs.steps", { id: run.id, from, limit: 1 }, paceOf(run));
  return (
    <aside aria-label="Operation">
      <button class="quiet close" aria-label="Close the operation" onClick={close}>
        <Icon name="close" />
      </button>
      <Loaded live={live}>
        {({ steps }) => {
          const step = steps[index - from];
          return step && <Details key={step.id} run={run} step={step} />;
        }}
      </Loaded>
    </aside>
  );
}

function Details({ run, step }: { run: Run; step: Step }): JSX.Element {
  const now = useNow();
  const { word, tone } = stateOf(step, run);
  const whole = async (): Promise<Step | undefined> =>
    (await read("runs.steps", { id: run.id, from: step.seq, limit: 1, maxBytes: WHOLE })).steps[0];
  return (
    <>
      <header>
        <h3>
          <Name text={step.id} />
        </h3>
        <Badge status={tone}>{word}</Badge>
      </header>
      <Facts
        of={{
          Kind: step.kind,
          Attempts: (step.kind === "step" || step.attempts > 1) && step.attempts,
          [step.endedAt ? "Took" : "So far"]: elapsed(step.startedAt, step.endedAt, now),
          [step.kind === "step" ? "Next attempt" : "Until"]: step.dueAt && <Time at={step.dueAt} />,
          "Waits on queue": step.waitsOnQueue && <Name text={step.waitsOnQueue} />,
          Started: moment(step.startedAt),
          Line: step.location && (
            <code>
              <Name text={step.location} />
            </code>
          ),
        }}
      />
      {step.status === "completed" && step.kind !== "sleep" && (
        <Value label="Result" value={step.result} load={async () => (await whole())?.result} />
      )}
      {step.status === "failed" && (
        <Value label="Error" value={step.error} load={async () => (await whole())?.error} thrown />
      )}
      {step.status !== "failed" && step.error !== undefined && (
        <Value label="Last failed attempt" value={step.error} thrown />
      )}
      <div class="actions">
        {step.seq !== undefined && (
          <button onClick={() => askToFork(run, step)}>
            <Icon name="fork" /> Fork from here
          </button>
        )}
        {step.kind === "child" && (
          <a class="button" href={link("runs", { parent: run.id, workflow: step.name })}>
            Find the child
          </a>
        )}
      </div>
    </>
  );
}
