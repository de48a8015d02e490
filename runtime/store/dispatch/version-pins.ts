// The column `pinned_version` says which workers may execute a run, and so it holds both of the conditions:
//
//   null                  rules 1, any version        perdure rules 2        rules 2, any version
//   v7                    rules 1, only version v7    perdure rules 2: v7    rules 2, only version v7
//
// A worker of the first release knows nothing of rules, but leaves alone a run that is pinned to another version than
// its own. What it does to such a run as a client, exporting it included, keeps the column as it is.
import { RULES } from "../records.js";
import { raw } from "../sql.js";

export interface Pin {
  rules: number;
  /** The `appVersion` that the user pinned the run to. */
  version: string | null;
}

const WITH_RULES = /^perdure rules ([1-9]\d{0,8})(?:: (.+))?$/s;

export function writePin({ rules, version }: Pin): string | null {
  // Rules 1 are spelled out only where the user's version would otherwise be read as rules.
  if (rules === 1 && !WITH_RULES.test(version ?? "")) return version;
  return `perdure rules ${rules}${version === null ? "" : `: ${version}`}`;
}

export function readPin(text: string | null): Pin {
  const match = WITH_RULES.exec(text ?? "");
  return match ? { rules: Number(match[1]), version: match[2] ?? null } : { rules: 1, version: text };
}

/** That of a new run. */
export const NEW_PIN = writePin({ rules: RULES, version: null });

/** The column of a run under rules 1 in a form that means the same, and that keeps the first release away. */
export const SPELLED_OUT = raw("'perdure rules 1' || coalesce(': ' || pinned_version, '')");

/** Besides null, those that a worker with this version may claim. */
export function pinsFor(appVersion: string): string[] {
  return Array.from({ length: RULES }, (_, index) => index + 1)
    .flatMap((rules) => [writePin({ rules, version: null }), writePin({ rules, version: appVersion })])
    .filter((pin) => pin !== null)
    .concat("perdure rules 1", `perdure rules 1: ${appVersion}`);
}

/** What people see as a run's `pinnedVersion`. Rules that this code does not know are shown: they are why the run waits. */
export function shownPin(text: string | null): string | null {
  const { rules, version } = readPin(text);
  return rules > RULES ? text : version;
}
