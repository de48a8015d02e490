// Writes a plan out as the source files of a program, whose workflow is `order` in order.ts.
import { readdirSync, readFileSync } from "node:fs";
import { cleanUpFeatures } from "./features/clean-up.js";
import { controlFeatures } from "./features/control.js";
import type { Feature, Place, Trait, Writer } from "./features/feature.js";
import { hazards } from "./features/hazards.js";
import { stepFeatures } from "./features/steps.js";
import { timeAndChanceFeatures } from "./features/time-and-chance.js";
import type { Plan, Statement } from "./plan.js";

export interface Program {
  /** By name. They import each other, the fixtures, and "./bank.js", which whoever runs them supplies. */
  files: Map<string, string>;
  /** `at` counts from the run's start. */
  messages: { topic: string; at: number }[];
  features: Set<string>;
  traits: Set<Trait>;
  hazard: string | undefined;
  /** Every sleep is a multiple of this many milliseconds. */
  unit: number;
  variation: number;
}

const folder = new URL("fixtures/", import.meta.url);
export const fixtures = new Map(readdirSync(folder).map((name) => [name, readFileSync(new URL(name, folder), "utf8")]));

const IMPORTS: [specifier: string, names: string[]][] = [
  ["perdure", ["CancelledError", "currentStep", "now", "receive", "shield", "sleep", "start", "step", "uuid"]],
  ["luxon", ["DateTime"]],
  ["uuid", ["v4"]],
  ["./bank.js", ["bank"]],
  ...[...fixtures].map(([name, text]): [string, string[]] => [
    `./${name.replace(/ts$/, "js")}`,
    Array.from(text.matchAll(/^export (?:async )?\w+ (\w+)/gm), (match) => match[1]!),
  ]),
];

const sequence: Feature = { name: "step", weight: 2, write: (w) => w.body() || `out.push(await pay(${w.label()}));` };
const features = [sequence, ...stepFeatures, ...timeAndChanceFeatures, ...controlFeatures, ...cleanUpFeatures];
const weighted = features.flatMap((feature) => Array<Feature>(feature.weight ?? 1).fill(feature));
const ONE_STEP: Statement = { feature: 0, choices: [0], body: [] };

export function writeProgram(plan: Plan, unit: number): Program {
  const program: Program = {
    files: new Map(),
    messages: [],
    features: new Set(),
    traits: new Set(),
    hazard: undefined,
    unit,
    variation: plan.variation,
  };
  let statements = 0;
  let extracted = 0;

  function block(body: Statement[], place: Place) {
    const fitting = weighted.filter((feature) => feature.fits?.(place) ?? true);
    return body.map((statement) => write(fitting[statement.feature % fitting.length]!, statement, place));
  }

  function addFile(name: string, place: Place, lines: string[]) {
    const directive = place.file === "workflow" ? '"use workflow";' : "";
    const text = `export async function ${name}(tag) {\n${directive}\nconst out = [];\n${lines.join("\n")}\nreturn out;\n}`;
    // One line for all imports: a workflow that is loaded again replaces its older self only if it is on the same line.
    program.files.set(`${name}.ts`, `${importsOf(text, name).join(" ")}\n${text}\n`);
    return name;
  }

  function write(feature: Feature, { choices, body }: Statement, place: Place): string {
    const n = ++statements;
    let picks = 0;
    const pick: Writer["pick"] = (...options) => options[choices[picks++ % choices.length]! % options.length]!;
    const atLeast = (count: number) => [...body, ONE_STEP, ONE_STEP].slice(0, Math.max(count, body.length));
    program.features.add(feature.name);
    return feature.write({
      place,
      n,
      pick,
      variant(variants) {
        const [name, text] = pick(...Object.entries(variants).filter(([, text]) => text));
        program.features.add(`${feature.name}: ${name}`);
        return (text as () => string)();
      },
      label: (suffix = "") => `\`\${tag}/${n}${suffix}\``,
      duration: (units) => units * unit,
      body: (change) => block(body, { ...place, ...change }).join("\n"),
      branches: () =>
        block(atLeast(2), place).map((text) => `async (tag) => {\nconst out = [];\n${text}\nreturn out;\n}`),
      extract(file) {
        const inside = { file, once: place.once && file !== "workflow" };
        return addFile(`${file === "workflow" ? "child" : "helper"}${++extracted}`, inside, block(atLeast(1), inside));
      },
      message(units) {
        program.messages.push({ topic: `topic${n}`, at: units * unit });
        return `"topic${n}"`;
      },
      mark: (trait) => void program.traits.add(trait),
    });
  }

  const top: Place = { file: "workflow", once: true };
  const lines = block(plan.body, top);
  if (plan.hazard) {
    const { statement, position } = plan.hazard;
    const hazard = hazards[statement.feature % hazards.length]!;
    program.hazard = hazard.name;
    lines.splice(position, 0, write(hazard, statement, top));
  }
  if (plan.variation % 16 === 1) {
    program.features.add("run that fails");
    lines.push("await decline(`${tag}/last`);");
  }
  addFile("order", top, lines);
  return program;
}

function importsOf(text: string, own: string) {
  const words = new Set(text.replace(/"[^"\n]*"/g, "").match(/(?<![\w.])\w+/g));
  const named = IMPORTS.map(([specifier, names]) => [specifier, names.filter((name) => words.has(name))] as const);
  const generated = [...words].filter((word) => /^(child|helper)\d+$/.test(word) && word !== own);
  return [
    ...named.flatMap(([specifier, used]) => (used.length ? `import { ${used.join(", ")} } from "${specifier}";` : [])),
    ...(words.has("dayjs") ? ['import dayjs from "dayjs";'] : []),
    ...(words.has("_") ? ['import _ from "lodash";'] : []),
    ...generated.map((name) => `import { ${name} } from "./${name}.js";`),
  ];
}
