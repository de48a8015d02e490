// perdure beside DBOS and graphile-worker on everyday work, in three places, in interleaved rounds.
import { figure, install, median, report, spread, withDatabase, withDelay } from "./rig.js";

type Round = Record<string, number | undefined>;

const ROWS = {
  tokens: ["Tokens that a step streams to a reader", "tokens/s"],
  conversation: ["`send`, a step, `setEvent`, `getEvent`", "rounds/s"],
  open: ["2,000 one-step runs on an open queue", "runs/s"],
  limited: ["`concurrency: 10`, steps of 2 ms", "runs/s"],
  partitioned: ["40 partitions of one slot, steps of 2 ms", "runs/s"],
  idle: ["An idle queue, to the result", "ms"],
  large: ["Three steps of 20 KB, 50 runs at a time", "runs/s"],
  threeSteps: ["Three steps, 200 runs at a time", "runs/s"],
  due: ["10,000 suspended runs that fall due together", "runs/s"],
};

const SCRIPTS = {
  perdure: "dist/everyday/contender.js",
  DBOS: "dbos/everyday.js",
  "graphile-worker": "graphile/everyday.js",
};

const PLACES: Record<string, (script: string, url: string) => Promise<Round>> = {
  "In one process": (script, url) => report(script, url),
  "With the client in another process": (script, url) => report(script, url, "apart"),
  "With 1 ms to the database": (script, url) => withDelay(url, 1, (far) => report(script, far)),
};

export async function everyday(rounds: number) {
  await install("dbos");
  await install("graphile");
  for (const [place, measure] of Object.entries(PLACES)) {
    const sides = Object.values(SCRIPTS).map((script) => ({ script, results: [] as Round[] }));
    for (let round = 1; round <= rounds; round++) {
      console.error(`${place}: round ${round} of ${rounds}`);
      for (const { script, results } of sides) results.push(await withDatabase((url) => measure(script, url)));
    }
    console.log(`${place}\n\n| Work | Unit | ${Object.keys(SCRIPTS).join(" | ")} |\n| --- | --- | --- | --- | --- |`);
    for (const [key, [label, unit]] of Object.entries(ROWS)) {
      const [ours, ...peers] = sides.map(({ results }) => results.flatMap((round) => round[key] ?? []));
      if (ours.length === 0) continue;
      const lead = (theirs: number[]) => (median(ours) / median(theirs)) ** (unit === "ms" ? -1 : 1);
      const cells = peers.map((theirs) => (theirs.length > 0 ? `${spread(theirs)}: ${figure(lead(theirs))}×` : ""));
      console.log(`| ${[label, unit, spread(ours), ...cells].join(" | ")} |`);
    }
    console.log();
  }
}

export async function snapshot() {
  const { before, during } = await withDatabase((url) => report(SCRIPTS.perdure, url, "snapshot", "60"));
  console.log(`A limited queue does ${figure(before)} runs a second.`);
  console.log(`In each ten seconds under an old snapshot: ${during.map(figure).join(", ")}`);
}
