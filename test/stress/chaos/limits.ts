// npm run test:limits -- --help
import { Command, Option } from "commander";
import { startPostgres } from "../../support/postgres.js";
import { serverTime } from "../../support/server-time.js";
import { observe } from "./subjects.js";

const STORES = ["sqlite", "postgres"];
const REFUSALS = ["values", "names", "largest", "long"];
/** The usual size of each kind of work. */
const SIZES = { steps: 1000, width: 5000, payload: 800_000, backlog: 2000 };
const PARTS = [...REFUSALS, ...Object.keys(SIZES)];
/** "At once", in milliseconds of CPU time, which a busy machine hardly changes. */
const AT_ONCE = 2000;
/** Ten times the work may cost this many times as much. Quadratic growth would be 100. */
const FACTOR = 15;
/** The heap grows in leaps, so less than this many megabytes says nothing. */
const MEMORY_FLOOR = 16;
const TIMEOUT = 600_000;

const { store, only } = new Command("npm run test:limits --")
  .description("Offers input past each limit under a 256 MB heap, and compares the cost of work at two sizes.")
  .addOption(new Option("--store <stores...>", "the stores").choices(STORES).default(STORES))
  .addOption(new Option("--only <parts...>", "the parts").choices(PARTS).default(PARTS))
  .parse()
  .opts<{ store: string[]; only: string[] }>();

let failures = 0;
function report(ok: boolean, text: string) {
  if (!ok) failures++;
  console.log(`  ${ok ? "ok    " : "FAILED"}  ${text}`);
}

async function refusals(group: string, postgres: string | undefined) {
  type Offer = { name: string; expected: string; code: string; quick: boolean; cpu: number };
  const flags = ["--max-old-space-size=256"];
  const { lines, failure } = await observe<Offer>({
    file: "refusals-subject.ts",
    args: [group],
    flags,
    postgres,
    timeout: TIMEOUT,
  });
  const wrong = lines.filter(({ expected, code, quick, cpu }) => code !== expected || (quick && cpu > AT_ONCE));
  const show = ({ name, code, cpu }: Offer) => `${name}: ${code} after ${Math.round(cpu)} ms of CPU`;
  for (const offer of wrong) report(false, show(offer));
  if (failure) return report(false, `${group}, after ${lines.at(-1)?.name ?? "nothing"}: ${failure}`);
  const [slowest] = lines.toSorted((a, b) => b.cpu - a.cpu);
  if (wrong.length === 0)
    report(true, `${lines.length > 1 ? `${lines.length} ${group}; the slowest, ` : ""}${show(slowest)}`);
}

async function cost(kind: string, size: number, postgres: string | undefined) {
  const before = await serverTime(postgres);
  const subject = { file: "growth-subject.ts", args: [kind, size], flags: ["--expose-gc"], postgres, timeout: TIMEOUT };
  const { lines, failure } = await observe<{ cpu: number; memory: number }>(subject);
  if (failure) return void report(false, `${kind} at ${size}: ${failure}`);
  return { ...lines[0], server: (await serverTime(postgres)) - before };
}

async function growth(kind: string, postgres: string | undefined) {
  const size = SIZES[kind];
  const [usual, tenfold] = [await cost(kind, size, postgres), await cost(kind, 10 * size, postgres)];
  if (!usual || !tenfold) return;
  const change = (measure: keyof typeof usual) => `${Math.round(usual[measure])} → ${Math.round(tenfold[measure])}`;
  report(
    tenfold.cpu <= FACTOR * usual.cpu &&
      tenfold.server <= FACTOR * usual.server &&
      tenfold.memory <= FACTOR * Math.max(MEMORY_FLOOR, usual.memory),
    `${kind} ${size} → ${10 * size}: CPU ${change("cpu")} ms, ` +
      `${postgres ? `the server's ${change("server")} ms, ` : ""}memory ${change("memory")} MB`,
  );
}

for (const kind of store) {
  console.log(kind);
  const server = kind === "postgres" ? await startPostgres({ settings: { fsync: "off" } }) : undefined;
  for (const part of only) await (REFUSALS.includes(part) ? refusals : growth)(part, server?.url);
  await server?.destroy();
}
console.log(failures === 0 ? "Passed." : "FAILED.");
process.exitCode = failures === 0 ? 0 : 1;
