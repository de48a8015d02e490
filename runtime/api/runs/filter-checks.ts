import { checkInteger, checkName, checkOneOf, checkOptions, invalid } from "../../base/argument-checks.js";
import { checkPast } from "../../base/date-parsing.js";
import type { ListPage, Selection } from "../../store/runs/run-list.js";
import { STATUSES } from "../../store/runs/statuses.js";
import type { RunStatus } from "../../store/records.js";
import { definitionOf } from "../configure.js";
import type { RunFilter } from "./info-types.js";

const DEFAULT_LIMIT = 100;
const HIGHEST_LIMIT = 1000;
const NAMES = ["queue", "appVersion", "forkedFrom"] as const;
const KEYS = ["status", "workflow", ...NAMES, "parent", "idPrefix", "since", "until", "order", "limit", "cursor"];
const WHAT = "the filter of runs.list()";

/** Checks a filter now, and gives its selection once the store's time is known. */
export function checkSelection(filter: RunFilter = {}): (now: number) => Selection {
  checkOptions(filter, KEYS, WHAT);
  const { status, workflow, parent, idPrefix } = filter;
  const selection: Selection = {};
  if (status !== undefined) {
    const given: unknown[] = Array.isArray(status) ? status : [status];
    selection.statuses = [...new Set(given.flatMap((one) => checkStatuses(one, `status in ${WHAT}`)))];
  }
  if (typeof workflow === "function") selection.workflow = definitionOf(workflow, "runs.list").name;
  else if (workflow !== undefined) selection.workflow = checkName(workflow, `workflow in ${WHAT}`);
  for (const key of NAMES) if (filter[key] !== undefined) selection[key] = checkName(filter[key], `${key} in ${WHAT}`);
  if (parent !== undefined) selection.parent = parent === null ? null : checkName(parent, `parent in ${WHAT}`);
  if (idPrefix !== undefined && idPrefix !== "") selection.idPrefix = checkName(idPrefix, `idPrefix in ${WHAT}`);
  const [since, until] = (["since", "until"] as const).map((key) =>
    filter[key] === undefined ? undefined : checkPast(filter[key], `${key} in ${WHAT}`),
  );
  return (now) => ({
    ...selection,
    since: since === undefined ? undefined : timeOf(since, now),
    until: until === undefined ? undefined : timeOf(until, now),
  });
}

/** One status, or several with commas, in any case and either spelling of "cancelled". */
export function checkStatuses(value: unknown, what: string): RunStatus[] {
  if (typeof value !== "string") return [checkOneOf(value, STATUSES, what)];
  const words = value.toLowerCase().split(",");
  return words.map((word) => checkOneOf(word.trim().replace(/^canceled$/, "cancelled"), STATUSES, what));
}

export function checkPage({ order = "newest", limit = DEFAULT_LIMIT, cursor }: RunFilter = {}): ListPage {
  const oldestFirst = checkOneOf(order, ["newest", "oldest"], `order in ${WHAT}`) === "oldest";
  if (checkInteger(limit, `limit in ${WHAT}`, 1) > HIGHEST_LIMIT) {
    throw invalid(`limit in ${WHAT}`, `at most ${HIGHEST_LIMIT} (read on with \`cursor\`)`, limit);
  }
  if (cursor === undefined) return { limit, oldestFirst };
  const parts = typeof cursor === "string" ? /^(\d{1,15})_(\d{1,15})$/.exec(cursor) : null;
  if (!parts) throw invalid(`cursor in ${WHAT}`, "the `cursor` of a run that was listed", cursor);
  return { limit, oldestFirst, after: { createdAt: Number(parts[1]), num: Number(parts[2]) } };
}

/** A duration counts back from now. */
export function timeOf(moment: number | Date, now: number): number {
  return moment instanceof Date ? moment.getTime() : now - moment;
}
