import type { JSX } from "preact";
import { go, link, runLink } from "../url-state.js";
import type { Run, Step } from "../response-types.js";
import { count, visible } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { ask, Choice, Field } from "../parts/dialog.js";
import { Notice } from "../parts/states.js";
import { summary } from "../parts/value.js";
import { write } from "../requests.js";

const NAMED_RUNS = 5;

function these(runs: Run[]): string {
  return runs.length === 1 ? "this run" : count(runs.length, "run");
}

function idsOf(runs: Run[]): string[] {
  return runs.map((run) => run.id);
}

/** An empty field counts as not given. */
function field(form: FormData, name: string): string | undefined {
  return (form.get(name) as string | null) || undefined;
}

/** One random key for each distinct request, so that confirming again after a lost reply does nothing twice. */
function requestKeys(): (request: object) => string {
  const keys = new Map<string, string>();
  // A page on plain http has no randomUUID().
  const fresh = (): string =>
    Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(16).padStart(8, "0")).join("");
  return (request) => {
    const text = JSON.stringify(request);
    if (!keys.has(text)) keys.set(text, fresh());
    return keys.get(text)!;
  };
}

function Ids({ runs }: { runs: Run[] }): JSX.Element {
  return (
    <ul class="ids mono">
      {runs.slice(0, NAMED_RUNS).map(({ id }) => (
        <li>{visible(id)}</li>
      ))}
      {runs.length > NAMED_RUNS && <li class="faint">and {runs.length - NAMED_RUNS} more</li>}
    </ul>
  );
}

function QueueField(): JSX.Element {
  const queues = useLive("queues.list", {}, 60_000).data?.queues ?? [];
  return (
    <Field label="Queue">
      <select name="queue">
        <option value="">As before</option>
        {queues.map(({ name }) => (
          <option key={name} value={name}>
            {visible(name)}
          </option>
        ))}
      </select>
    </Field>
  );
}

export function askToCancel(runs: Run[]): void {
  ask({
    title: `Cancel ${these(runs)}?`,
    confirm: `Cancel ${these(runs)}`,
    destructive: true,
    body: (
      <>
        <Ids runs={runs} />
        <p>
          A run and its children stop at their next operation. Steps at work finish first, and <code>catch</code> and{" "}
          <code>finally</code> blocks still run.
        </p>
        <Choice name="force">End at once, and run no more code</Choice>
      </>
    ),
    async act(form) {
      await write("runs.cancel", { ids: idsOf(runs), force: form.has("force") });
      return `Asked ${count(runs.length, "run")} to stop.`;
    },
  });
}

export function askToResume(runs: Run[]): void {
  ask({
    title: `Resume ${these(runs)}?`,
    confirm: `Resume ${these(runs)}`,
    body: (
      <>
        <Ids runs={runs} />
        <p>A run goes on from where it stopped. The operation that failed or was cancelled is executed again.</p>
        <QueueField />
      </>
    ),
    async act(form) {
      const { ids } = await write("runs.resume", { ids: idsOf(runs), queue: field(form, "queue") });
      return `Resumed ${count(ids.length, "run")}.`;
    },
  });
}

export function askToAccept(run: Run): void {
  ask({
    title: "Accept what was caught, and resume?",
    confirm: "Accept and resume",
    destructive: true,
    body: (
      <>
        <Ids runs={[run]} />
        <Notice tone="stalled" icon="stalled">
          {summary(run.error)}
        </Notice>
        <p>
          The run goes on in spite of this, with only a warning, so its effects or its result may be wrong. If its code
          no longer fits its journal, it stalls again.
        </p>
      </>
    ),
    async act() {
      const { ids } = await write("runs.resume", { ids: [run.id], accept: true });
      return `Resumed ${count(ids.length, "run")}.`;
    },
  });
}

export function askToStart(run: Run): void {
  ask({
    title: "Start this run now?",
    confirm: "Start it now",
    body: (
      <>
        <Ids runs={[run]} />
        <p>The rest of its delay is dropped.</p>
      </>
    ),
    async act() {
      await write("runs.resume", { ids: [run.id] });
      return "The run is ready to start.";
    },
  });
}

export function askToDelete(runs: Run[]): void {
  ask({
    title: `Delete ${these(runs)}?`,
    confirm: `Delete ${these(runs)}`,
    destructive: true,
    body: (
      <>
        <Ids runs={runs} />
        <p>The journal, messages and result go for good. Starting the same id again would run it again.</p>
        <Choice name="children">Delete the children too</Choice>
      </>
    ),
    async act(form) {
      const { ids } = await write("runs.delete", { ids: idsOf(runs), children: form.has("children") });
      if (location.hash.startsWith(`${link("run")}?`)) go(link("runs"));
      return `Deleted ${count(ids.length, "run")}.`;
    },
  });
}

export function askToFork(run: Run, from?: Step): void {
  const keyOf = requestKeys();
  ask({
    title: "Fork this run?",
    confirm: "Start the fork",
    destructive: true,
    body: (
      <>
        <p>
          A new run keeps the journal before an operation, and executes everything from there again, side effects
          included. This run is not changed.
        </p>
        <Field label="From the operation" hint="such as charge#1; empty for the beginning">
          <input name="from" defaultValue={from?.id} autocomplete="off" />
        </Field>
        <Field label="New id" hint="optional">
          <input name="newId" autocomplete="off" />
        </Field>
        <Field label="Version" hint="optional: only its workers execute the fork">
          <input name="appVersion" autocomplete="off" />
        </Field>
        <QueueField />
        <Field label="Partition" hint="optional">
          <input name="partition" autocomplete="off" />
        </Field>
      </>
    ),
    async act(form) {
      const options = Object.fromEntries([...form.keys()].map((name) => [name, field(form, name)]));
      const fork = await write("runs.fork", { id: run.id, ...options, newId: options.newId ?? keyOf(options) });
      go(runLink(fork.id));
      return "Started the fork.";
    },
  });
}

export function askToSend(run: Run): void {
  const topics = run.waiting?.operations.flatMap((id) => /^receive:(.*)#\d+$/s.exec(id)?.[1] ?? []) ?? [];
  const keyOf = requestKeys();
  ask({
    title: "Send a message",
    confirm: "Send",
    body: (
      <>
        <Ids runs={[run]} />
        <Field label="Topic" hint="the one that receive() names, if any">
          <input name="topic" defaultValue={topics[0]} list="topics" autocomplete="off" />
        </Field>
        <datalist id="topics">
          {topics.map((topic) => (
            <option value={topic} />
          ))}
        </datalist>
        <Field label="Message" hint="JSON">
          <textarea name="message" rows={6} required spellcheck={false} placeholder={'{ "approved": true }'} />
        </Field>
      </>
    ),
    async act(form) {
      const envelope = { id: run.id, topic: field(form, "topic"), message: parseMessage(field(form, "message")!) };

      await write("send", { ...envelope, idempotencyKey: keyOf(envelope) });
      return "Sent the message.";
    },
  });
}

export function askToResumeHook(token: string): void {
  const keyOf = requestKeys();
  ask({
    title: "Give this hook a value",
    confirm: "Send",
    body: (
      <>
        <p class="mono">{visible(token)}</p>
        <Field label="Value" hint="JSON">
          <textarea name="value" rows={6} required spellcheck={false} placeholder={'{ "approved": true }'} />
        </Field>
      </>
    ),
    async act(form) {
      const given = { token, value: parseMessage(field(form, "value")!, "value") };
      await write("resumeHook", { ...given, idempotencyKey: keyOf(given) });
      return "Sent the value.";
    },
  });
}

function parseMessage(text: string, what = "message"): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new Error(`The ${what} is not JSON: ${(cause as Error).message}. Put plain text in double quotes.`, {
      cause,
    });
  }
}
