// Breaks the runtime in each of the listed ways, or in those that are named, and fails unless the simulation catches every one.
import { Bundle, range } from "./bundle.js";
import { type Mutation, mutations } from "./mutations.js";
import { subjectOf } from "./record.js";
import type { Outcome } from "./simulator.js";

const MOST_SEEDS = 3000;
const SEEDS_PER_ORDER = 10;

/** The first seed that fails the mutation's own check, and that passes without the mutation. */
async function hunt(mutation: Mutation, sound: Bundle) {
  const mutant = await Bundle.build(mutation);
  let [ordered, caught] = [0, undefined as Outcome | undefined];
  const next = () => {
    if (caught || ordered >= MOST_SEEDS) return undefined;
    ordered += SEEDS_PER_ORDER;
    const seeds = range(ordered - SEEDS_PER_ORDER + 1, SEEDS_PER_ORDER);
    return { seeds: seeds.filter((seed) => (mutation.subject ?? subjectOf(seed)) === subjectOf(seed)) };
  };
  const note = (outcome: Outcome) => void (outcome.violation?.check === mutation.check && (caught ??= outcome));
  await mutant.run(next, note).finally(() => mutant.remove());
  if (!caught) return { ok: false, text: `NOT CAUGHT by "${mutation.check}" in ${MOST_SEEDS} seeds` };
  const [control] = await sound.simulate({ seeds: [caught.seed] });
  if (control!.violation) return { ok: false, text: `NOT SHOWN: seed ${caught.seed} fails without the mutation too` };
  return { ok: true, text: `caught at seed ${caught.seed} by "${mutation.check}": ${caught.violation!.detail}` };
}

const names = process.argv.slice(2);
const unknown = names.find((name) => !mutations.some((mutation) => mutation.name === name));
if (unknown)
  throw new Error(`There is no mutation "${unknown}". They are listed in test/stress/simulation/mutations.ts.`);
const chosen = mutations.filter(({ name }) => names.length === 0 || names.includes(name));

const sound = await Bundle.build();
let caught = 0;
try {
  for (const mutation of chosen) {
    const { ok, text } = await hunt(mutation, sound);
    console.log(`${mutation.name.padEnd(27)}${text}`);
    caught += Number(ok);
  }
} finally {
  sound.remove();
}
console.log(`\n${caught} of ${chosen.length} mutations were caught.`);
console.log("To see how: npm run simulate -- --mutation <name> --seed <seed>");
process.exitCode = caught === chosen.length ? 0 : 1;
