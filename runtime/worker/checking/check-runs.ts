import { quote } from "../../base/argument-checks.js";
import type { ClaimedRun } from "../../store/records.js";
import type { Registry } from "../../process/workflows/registry.js";
import type { Code } from "../replay-only.js";
import { FAR_ZONES, inZone, withOtherVariables } from "./vary-environment.js";
import { firstDifference, type Objection, type Subject, type Verdict, tryRun } from "./replay-one-run.js";

const REMEDY = "Read that in a step, or pass it to the workflow as an argument.";

interface Case {
  subject: Subject;
  first: Verdict;
  /** How a replay under the same code and surroundings differed. */
  varies?: string;
  /** What of its surroundings its calls depend on. */
  depends?: string;
}

/**
 * Replays runs against the loaded code, and gives what is wrong with each. Each is replayed again, to see whether that
 * makes the same calls: as it is, and as another worker might, with other variables and in other time zones.
 */
export async function checkRuns(code: Code, subjects: readonly Subject[]): Promise<Objection[][]> {
  const missing = subjects.map(({ run }) => missingCode(code.registry, run));
  const cases = await Promise.all(
    subjects.map(async (subject, index): Promise<Case | undefined> =>
      missing[index] ? undefined : { subject, first: await tryRun(code, subject) },
    ),
  );
  const open = (): Case[] => cases.filter((one) => one?.first.again && !one.varies && !one.depends) as Case[];
  const compare = (list: Case[], note: (one: Case, difference: string | undefined) => void): Promise<unknown> =>
    Promise.all(list.map(async (one) => note(one, firstDifference(one.first, await tryRun(code, one.first.again!)))));

  await compare(open(), (one, difference) => (one.varies = difference));
  const read = new Map<string, Set<string>>();
  const suspects = new Set<Case>();
  const isOff = ({ first }: Case): boolean => first.objection !== undefined || first.findings.length > 0;
  await inZone(FAR_ZONES[new Date().getTimezoneOffset() < -120 ? 1 : 0]!, () =>
    withOtherVariables(read, () =>
      compare(open(), (one, difference) => (difference || isOff(one)) && suspects.add(one)),
    ),
  );
  const suspected = (): Case[] => open().filter((one) => suspects.has(one));
  for (const zone of FAR_ZONES) {
    await inZone(zone, () =>
      compare(suspected(), (one, difference) => (one.depends = difference && `${difference} depends on the time zone`)),
    );
  }
  for (const one of suspected()) {
    const variables = [...(read.get(one.subject.run.id) ?? [])].slice(0, 3);
    if (variables.length > 0) one.depends = `it reads ${variables.join(", ")}`;
  }
  return cases.map((one, index) => (one ? objectionsTo(one) : [{ effect: "wait", reason: missing[index]! }]));
}

function objectionsTo({ first: { objection, findings }, varies, depends }: Case): Objection[] {
  if (varies) {
    const reason =
      `two replays of its journal under this code differ in ${varies}. The workflow, or a function that it calls, uses ` +
      `something that changes, such as random bytes, performance.now() or a module's variable. ${REMEDY}`;
    return [{ effect: "vary", reason }];
  }
  const cause = depends ? ` A likely cause: ${depends}.` : "";
  if (objection) return [{ ...objection, reason: objection.reason + cause }];
  const objections = findings.map(({ kind, reason }): Objection => {
    // With no other cause in sight, it is this deploy that has changed the call, and the run goes on with a warning.
    const changed = kind === "changed" || kind === "dropped";
    const varying = changed ? depends !== undefined : kind === "effect" || kind === "shared";
    return { effect: varying ? "vary" : "warn", reason: reason + (changed ? cause : "") };
  });
  if (depends && !findings.some(({ kind }) => kind === "changed" || kind === "dropped")) {
    objections.push({ effect: "warn", reason: `${depends}, which may be different on another worker. ${REMEDY}` });
  }
  return objections;
}

function missingCode({ loaded, instances }: Registry, { workflow, instance }: ClaimedRun): string | undefined {
  if (!loaded.workflows.has(workflow)) {
    return (
      loaded.conflicts.get(workflow)?.message ??
      `no workflow of that name is loaded. Import its module, or if it was renamed, keep the old name with configure(fn, { name: ${quote(workflow)} }).`
    );
  }
  if (instance === null || instances.has(instance)) return undefined;
  return `no object is registered as ${quote(instance)}. Call registerInstance() as the module loads.`;
}
