// What a seed decides: a tree of numbers, which `writeProgram` turns into source text. fast-check shrinks the tree.
import fc from "fast-check";

export interface Statement {
  /** Selects a feature. 0 is the plainest, and leaves only `body`. */
  feature: number;
  /** Selects among the feature's variants. */
  choices: number[];
  /** What goes inside, for a feature that has an inside. */
  body: Statement[];
}

export interface Plan {
  body: Statement[];
  hazard: { statement: Statement; position: number } | null;
  /** Selects the compiler, the steps' latencies and the sampled points. */
  variation: number;
}

const number = fc.nat(9999);

function statement(...widths: number[]): fc.Arbitrary<Statement> {
  const [width, ...deeper] = widths;
  return fc.record({
    feature: number,
    choices: fc.array(number, { minLength: 4, maxLength: 4 }),
    body: width ? fc.array(statement(...deeper), { maxLength: width }) : fc.constant([]),
  });
}

const plans: fc.Arbitrary<Plan> = fc.record({
  body: fc.array(statement(2, 1), { minLength: 1, maxLength: 2 }),
  hazard: fc.oneof(
    { withCrossShrink: true },
    { weight: 7, arbitrary: fc.constant(null) },
    { weight: 1, arbitrary: fc.record({ statement: statement(), position: fc.nat(3) }) },
  ),
  variation: fc.noShrink(number),
});

const only = (seed: number) => ({ seed, numRuns: 1, unbiased: true });

export function planOf(seed: number) {
  return fc.sample(plans, only(seed))[0]!;
}

/** The smallest form of a seed's plan that still fails, as far as a minute's search finds. */
export async function shrink(seed: number, fails: (plan: Plan) => Promise<boolean>) {
  const property = fc.asyncProperty(plans, async (plan) => !(await fails(plan)));
  return (await fc.check(property, { ...only(seed), skipAllAfterTimeLimit: 60_000 })).counterexample?.[0];
}
