import { invalid, quote } from "../../base/argument-checks.js";

/** Short names that mean one thing, and keep summer time where their places do. */
const UNAMBIGUOUS = /^(UTC|UCT|GMT|[CEMW]ET|HST|JST|PRC|ROC|ROK)$/i;
const MEANT = new Map(
  Object.entries({
    BST: "Europe/London",
    EST: "America/New_York",
    CST: "America/Chicago",
    MST: "America/Denver",
    PST: "America/Los_Angeles",
    AST: "America/Halifax",
    NST: "America/St_Johns",
    IST: "Asia/Kolkata",
    SST: "Asia/Singapore",
    ART: "America/Argentina/Buenos_Aires",
  }),
);

/** The name to store. */
export function checkZone(timezone: unknown): string {
  const name = typeof timezone === "string" ? timezone.trim().replaceAll(" ", "_") : "";
  // Newer versions of Node take an offset too, which a worker on an older one could not read.
  if (/^[a-z]/i.test(name) && resolved(name) !== undefined) return name;
  const city = `/${name.toLowerCase()}`;
  const near = Intl.supportedValuesOf("timeZone").find((zone) => zone.toLowerCase().endsWith(city));
  throw invalid("timezone", `an IANA time zone, such as ${quote(near ?? "America/New_York")} or "UTC"`, timezone);
}

/** Why a zone that Node knows may not be the one that was meant. */
export function warningAboutZone(timezone: string): string | undefined {
  const subject = `The time zone ${quote(timezone)}`;
  const [, sign, hours] = /^Etc\/GMT([+-])([1-9]\d?)$/i.exec(timezone) ?? [];
  if (sign) {
    return `${subject} is UTC${sign === "+" ? "-" : "+"}${hours}: these names have the opposite sign. Name a place, such as "Europe/Berlin".`;
  }
  if (!/^[a-z]{3}$/i.test(timezone) || UNAMBIGUOUS.test(timezone)) return undefined;
  const reading = /^[EM]ST$/i.test(timezone) ? "has no summer time" : `is read as ${resolved(timezone)}`;
  const place = MEANT.get(timezone.toUpperCase()) ?? resolved(timezone) ?? "Europe/Berlin";
  return `${subject} ${reading}, which may not be what you mean. Name a place, such as ${quote(place)}.`;
}

function resolved(timeZone: string): string | undefined {
  try {
    return new Intl.DateTimeFormat("en-US", { timeZone }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}
