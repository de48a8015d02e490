import { inspect } from "../../api/runs/previews-for-tools.js";
import { type BackfillRange, warningsAbout, type ScheduleInfo, schedules } from "../../api/schedules.js";
import { hint, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { asClient } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { answer, type Cell, note, printJson, printTable } from "../output.js";
import { count, time } from "../text-formats.js";

export async function list(flags: StoreFlags): Promise<void> {
  const all = await asClient(flags, () => inspect.schedules());
  if (flags.json) printJson(all);
  else if (all.length === 0) note("There is no schedule.");
  else printTable([["NAME", "WORKFLOW", "CRON", "ZONE", "NEXT", "LAST"], ...all.map(row)]);
  for (const warning of all.flatMap(warningsAbout)) note(warning);
}

function row({ name, workflow, cron, timezone, paused, nextAt, lastFiredAt }: ScheduleInfo): Cell[] {
  return [name, workflow, cron, timezone, paused ? "paused" : time(nextAt), time(lastFiredAt)];
}

export function change(action: "pause" | "resume" | "delete", name: string, flags: StoreFlags): Promise<void> {
  return asClient(flags, async () => {
    await requireSchedule(name);
    await schedules[action](name);
    answer(flags, { name }, `Schedule ${name} is ${action}d.`);
  });
}

export async function trigger(name: string, flags: StoreFlags): Promise<void> {
  const { id } = await asClient(flags, () => requireSchedule(name).then(() => schedules.trigger(name)));
  answer(flags, { id }, id);
}

export async function backfill(name: string, flags: StoreFlags & BackfillRange): Promise<void> {
  const ticks = await asClient(flags, () =>
    requireSchedule(name).then(() => schedules.backfill(name, { from: flags.from, to: flags.to })),
  );
  answer(flags, { ticks }, `That range has ${count(ticks, "tick")}, and each now has a run.`);
}

async function requireSchedule(name: string): Promise<void> {
  if (await schedules.get(name)) return;
  const names = (await inspect.schedules()).map((schedule) => schedule.name);
  throw new PerdureError(
    "NOT_FOUND",
    `There is no schedule ${quote(name)}.${hint(name, names)} perdure schedules lists them.`,
  );
}
