import type { Api } from "./checks/nondeterministic-apis.js";
import { type Kind, directives } from "./directives.js";

/** A place in a source file. Lines and columns count from 1. */
export interface Position {
  file: string;
  line: number;
  column: number;
}

/** One thing that is wrong, wherever it is. */
export interface Problem {
  code: ProblemCode;
  /** What is wrong, then what to do. */
  message: string;
}

export interface Diagnostic extends Problem, Position {}

/** Each problem's number, for toolchains that want one. Numbers are never reused. */
export const problemNumbers = {
  "not-async": 91001,
  generator: 91002,
  misspelled: 91003,
  "not-first": 91004,
  "both-directives": 91005,
  closure: 91006,
  "unrecoverable-this": 91007,
  "unnamed-workflow": 91008,
  "field-workflow": 91009,
  "private-workflow": 91010,
  "computed-workflow": 91011,
  "decorated-workflow": 91012,
  "replaceable-method": 91013,
  "suspending-owner": 91014,
  "arguments-with-super": 91015,
  io: 91016,
  "step-write": 91017,
} as const;

export type ProblemCode = keyof typeof problemNumbers;

const quoted = (kind: Kind): string => `"${directives[kind]}"`;
const problem = (code: ProblemCode, what: string, remedy: string): Problem => ({ code, message: `${what} ${remedy}` });

export const problems = {
  notAsync: (kind: Kind) =>
    problem(
      "not-async",
      `${quoted(kind)} only works in an async function.`,
      "Add `async`. If it is there in your source, another tool removed it: target ES2017 or later, or run perdure first.",
    ),
  generator: (kind: Kind) =>
    problem(
      "generator",
      `A generator can't be a ${kind}, because it has no single result to record.`,
      "Return an array from an async function, or send the values out with writeStream().",
    ),
  misspelled: (text: string, kind: Kind) =>
    problem("misspelled", `${text} is not a directive.`, `Write ${quoted(kind)}, in single or double quotes.`),
  notFirst: (kind: Kind) =>
    problem(
      "not-first",
      `${quoted(kind)} has no effect here.`,
      "Make it the first statement of an async function, or of the file, above the imports.",
    ),
  bothDirectives: () =>
    problem(
      "both-directives",
      `${quoted("workflow")} and ${quoted("step")} can't be used together.`,
      "Keep one: a workflow decides what happens, and calls steps to do it.",
    ),
  closure: (name: string) =>
    problem(
      "closure",
      `This workflow uses \`${name}\` of the function around it, which is gone when a run is recovered.`,
      "Pass it to the workflow as an argument, or declare it at the top level of the file.",
    ),
  unrecoverableThis: () =>
    problem(
      "unrecoverable-this",
      "This workflow uses a `this` that can't be found again when a run is recovered.",
      "Write it as a method of a class or object (`async name() { … }`), or pass what it needs as arguments.",
    ),
  unnamedWorkflow: () =>
    problem(
      "unnamed-workflow",
      "This workflow has no name, and runs are recovered by name.",
      "Assign it to a const, or write `async function name() { … }`.",
    ),
  stepWrite: (name: string) =>
    problem(
      "step-write",
      `This step changes \`${name}\`, a variable of its workflow. A replay does not run the step again, so the change would be lost.`,
      "Return the value from the step, and change the variable in the workflow.",
    ),
  fieldWorkflow: (name: string) =>
    problem(
      "field-workflow",
      "A workflow can't be an instance field, because every instance would make another workflow of the same name.",
      `Write it as a method, \`async ${name}() { … }\`, and call registerInstance() on the object.`,
    ),
  privateWorkflow: (name: string) =>
    problem(
      "private-workflow",
      `The private method ${name} can't be a workflow, because recovery can't reach it.`,
      "Drop the `#`. TypeScript's `private` is fine.",
    ),
  computedWorkflow: () =>
    problem(
      "computed-workflow",
      "A workflow can't have a computed key, because its name must be known when it is compiled.",
      "Give it a plain name.",
    ),
  decoratedWorkflow: () =>
    problem(
      "decorated-workflow",
      "A workflow method can't have decorators, because they may replace the function that recovery has to call.",
      "Put the decorators on another method that calls this one.",
    ),
  replaceableMethod: (kind: Kind) =>
    problem(
      "replaceable-method",
      `This property may replace the ${kind} method above it.`,
      "Move it above that method.",
    ),
  suspendingOwner: (kind: Kind) =>
    problem(
      "suspending-owner",
      `\`await\` and \`yield\` can't be used while making a class or object with this ${kind} method.`,
      "Put the value in a const first.",
    ),
  argumentsWithSuper: (kind: Kind) =>
    problem(
      "arguments-with-super",
      `A ${kind} that uses \`super\` can't use \`arguments\` too.`,
      "Use a rest parameter: `(...args)`.",
    ),
  io: (api: Api) => problem("io", `${api.label} can't be used in a workflow: ${api.reason}.`, api.remedy),
} satisfies Record<string, (...details: never[]) => Problem>;

export function describeProblem({ code, message }: Problem): string {
  return `${message} [perdure/${code}]`;
}

export function formatDiagnostic(diagnostic: Diagnostic): string {
  return `${diagnostic.file}:${diagnostic.line}:${diagnostic.column}: ${describeProblem(diagnostic)}`;
}

/** All the errors of one file, for toolchains that learn of errors by a throw. */
export class CompileError extends Error {
  override readonly name = "CompileError";
  // Private, or Node would print each one a second time.
  readonly #diagnostics: readonly Diagnostic[];

  constructor(diagnostics: readonly Diagnostic[]) {
    super(diagnostics.map(formatDiagnostic).join("\n"));
    this.#diagnostics = diagnostics;
    // The compiler's own frames say nothing of the user's code.
    this.stack = `${this.name}: ${this.message}`;
  }

  get diagnostics(): readonly Diagnostic[] {
    return this.#diagnostics;
  }
}
