import { inspect } from "../../api/runs/previews-for-tools.js";
import { checkStatuses } from "../../api/runs/filter-checks.js";
import type { RunFilter, RunInfo } from "../../api/runs/info-types.js";
import { meantId } from "../../api/runs/pasted-ids.js";
import type { Inbox } from "../../api/runs/read-inbox.js";
import { checkName } from "../../base/argument-checks.js";
import { unknownRun } from "../../process/message-sender.js";
import { asClient } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { idLine } from "../read-input.js";
import { awaitedSlots } from "../awaited-slots.js";
import { warningAboutQueue, warningAboutWorkflow } from "../unknown-names.js";
import { type Cell, note, print, printJson, printTable, progress } from "../output.js";
import { count, cutShort, span, thrown, thrownAt, time, value } from "../text-formats.js";

interface ListFlags extends StoreFlags, Omit<RunFilter, "status" | "parent"> {
  status?: string[];
  /** False for --no-parent. */
  parent?: string | false;
  limit: number;
  all?: boolean;
  oldestFirst?: boolean;
  ids?: boolean;
}

const PAGE = 1000;
const CHILDREN_SHOWN = 10;
const INBOX_SHOWN = 10;
const WARNINGS_SHOWN = 10;

export async function list(flags: ListFlags): Promise<void> {
  const { workflow, queue, appVersion, idPrefix, since, until } = flags;
  // From a shell variable that is not set, it would hand every run to `runs delete -`.
  if (idPrefix !== undefined) checkName(idPrefix, "--id-prefix");
  const parent = flags.parent === false ? null : flags.parent;
  const status = flags.status?.flatMap((text) => checkStatuses(text, "--status"));
  const order = flags.oldestFirst ? "oldest" : "newest";
  const limit = flags.all ? Infinity : flags.limit;
  const filter: RunFilter = { status, workflow, queue, appVersion, parent, idPrefix, since, until, order };
  const found = await asClient(flags, async ({ store }) => {
    if (parent) filter.parent = await meantId(store, parent);
    const runs = await collect(filter, limit + 1, flags.json ? undefined : 0);
    if (runs.length === 0) await noteUnknownNames(flags);
    return runs;
  });
  const shown = found.slice(0, limit);
  if (flags.json) printJson(shown);
  else if (flags.ids) for (const run of shown) print(idLine(run.id));
  else if (shown.length === 0) note("No run matches.");
  else printTable([["ID", "WORKFLOW", "STATUS", "CREATED", "TOOK", "QUEUE", "WAITS AT"], ...shown.map(row)]);
  if (found.length > limit) note(`More than ${count(limit, "run")} match. Raise --limit, or add --all.`);
}

/** A misspelled name looks just like one that has no runs. */
async function noteUnknownNames({ workflow, queue }: ListFlags): Promise<void> {
  const warnings = [
    typeof workflow === "string" && (await warningAboutWorkflow(workflow)),
    queue && (await warningAboutQueue(queue)),
  ];
  for (const warning of warnings) if (warning) note(warning);
}

async function collect(filter: RunFilter, most: number, maxBytes: number | undefined): Promise<RunInfo[]> {
  const found: RunInfo[] = [];
  while (found.length < most) {
    const limit = Math.min(PAGE, most - found.length);
    const page = await inspect.list({ ...filter, limit, cursor: found.at(-1)?.cursor }, maxBytes);
    found.push(...page);
    if (page.length < limit) break;
    progress(`Read ${count(found.length, "run")}`);
  }
  return found;
}

function row(run: RunInfo): Cell[] {
  return [run.id, run.workflow, run.status, time(run.createdAt), took(run), run.queue, run.waiting?.location];
}

function took({ startedAt, endedAt }: RunInfo): string | undefined {
  return startedAt && endedAt && span(endedAt.getTime() - startedAt.getTime());
}

export async function status(typed: string, flags: StoreFlags & { full?: boolean }): Promise<void> {
  const [run, children, history, inbox, slots] = await asClient(flags, async ({ store }) => {
    const id = await meantId(store, typed);
    const found = await inspect.get(id);
    if (!found) throw unknownRun(id);
    return [
      found,
      await inspect.list({ parent: id, limit: CHILDREN_SHOWN + 1 }, 0),
      await inspect.history(id),
      await inspect.inbox(id),
      await awaitedSlots(found),
    ] as const;
  });
  const warnings = history.filter((event) => event.kind === "warning").map(({ detail = "" }) => detail);
  if (flags.json) return printJson({ ...run, warnings, inbox });
  const { waiting } = run;
  const fields: Record<string, Cell> = {
    Run: run.id,
    Workflow: run.instance === undefined ? run.workflow : `${run.workflow} on ${run.instance}`,
    Status: run.cancelRequested && !run.endedAt ? `${run.status}, being cancelled` : run.status,
    "Waits at": waiting?.location,
    "Waits for": waiting?.operations.join(", ") || undefined,
    "Needs a slot of": slots,
    Input: value(run.input),
    Result: run.status === "completed" ? value(run.result) : undefined,
    Error: run.error === undefined ? undefined : thrown(run.error),
    "Thrown at": run.status === "failed" ? thrownAt(run.error) : undefined,
    Created: time(run.createdAt),
    Started: time(run.startedAt),
    Ended: time(run.endedAt),
    Took: took(run),
    Due: time(run.dueAt),
    "Times out": time(run.deadlineAt),
    Entries: run.entries,
    Recoveries: `${run.recoveries} of ${run.maxRecoveries} in a row`,
    Worker: run.worker,
    Queue: run.queue,
    Partition: run.partition,
    Parent: run.parent,
    "Fork of": run.forkedFrom,
    Version: run.appVersion,
    "Pinned to": run.pinnedVersion,
  };
  const known = Object.entries(fields).filter(([, cell]) => cell !== undefined);
  const shown = known.map(([name, cell]) => [name, flags.full ? String(cell) : cutShort(String(cell))]);
  printTable([
    ...shown,
    ...inboxRows(inbox, flags.full),
    ...children.slice(0, CHILDREN_SHOWN).map((child) => ["Child", `${child.id} (${child.workflow}, ${child.status})`]),
    ...warnings.slice(0, WARNINGS_SHOWN).map((warning) => ["Warning", warning]),
  ]);
  if (shown.some(([, text], index) => text !== String(known[index]![1]))) note("Add --full to see long values whole.");
  if (warnings.length > WARNINGS_SHOWN)
    note(`It has ${count(warnings.length, "warning")}. perdure runs logs shows them all.`);
  if (children.length > CHILDREN_SHOWN) note("It has more children. perdure runs list --parent lists them all.");
  if (Math.max(inbox.hooks.length, inbox.messages.length) > INBOX_SHOWN)
    note("It has more hooks or unreceived messages. --json shows the first 100.");
}

function inboxRows({ hooks, messages }: Inbox, full = false): Cell[][] {
  return [
    ...hooks
      .slice(0, INBOX_SHOWN)
      .map(({ token, webhook, awaited }) => [webhook ? "Webhook" : "Hook", awaited ? `${token} (awaited)` : token]),
    ...messages.slice(0, INBOX_SHOWN).map((message) => {
      const text = `${[message.kind, message.name].filter(Boolean).join(" ")}: ${value(message.value)}`;
      return ["Unreceived", full ? text : cutShort(text)];
    }),
  ];
}
