// Decides which functions are wrapped: in `closure`, which tells the runtime what they capture, and in `own` or
// `ownStep`, which keep a callback with the run or the step that wrote it.

import { type Capture, type FileFacts, capturesOf, ownThisOf } from "./captures.js";
import { stepExports } from "../checks/nondeterministic-apis.js";
import type { Mentions } from "../analysis/perdure-uses.js";
import { propertyName } from "../function-names.js";
import { isModuleLevel } from "../analysis/scopes.js";
import { isTiedOutside, mayBeSerialised, mayBeSerialisedByStep } from "./functions-sent-as-text.js";
import { type Syntax, isFunction, keyOf, walk } from "../outline-types.js";
import { isArgument, isCallee } from "../analysis/variables.js";

/** Goes round a function literal, an object's method, or the name of a local function where it is an argument. */
export interface Wrap<N> {
  type: "wrap";
  captures: Capture<N>[];
  owner?: "own" | "ownStep";
  /** The name that the function would lose inside a call, or the computed key that gives it. */
  name: string | { expression: N };
  method?: boolean;
}

/** What a function with "use step" captures. Its shell is what other functions hold, and has no `this` yet. */
export interface StepCaptures<N> {
  body: Capture<N>[];
  shell: Capture<N>[];
  usesOwnThis: boolean;
}

export interface WrapContext<N> extends FileFacts {
  mentions: Mentions;
  /** The functions with "use step". */
  steps: Syntax[];
  wrap(node: Syntax<N>, wrap: Wrap<N>): void;
  wrapDeclaration(fn: Syntax<N>, captures: Capture<N>[]): void;
  wrapStep(fn: Syntax<N>, captures: StepCaptures<N>): void;
}

/** What holds for the code directly inside a function. */
interface Place {
  within?: "workflow" | "step";
  /** A function made here may become a step's body, or be called by one. */
  feedsSteps?: boolean;
  /** This may run in a step, and hand out a callback that needs it. */
  needsStep?: boolean;
  /** The outermost callback around here, inside the function for which `needsStep` began. */
  callback?: Syntax;
  /** This is in a function whose text must stay as it is. */
  verbatim?: boolean;
}

export function planWraps<N>(file: Syntax<N>, context: WrapContext<N>): void {
  const { mentions, steps, kindOf, isStep } = context;
  const feeding = mentions.functionsLeadingTo(
    [...mentions.of(["step", "transaction"]), ...steps.map((step) => step.parent!)],
    (fn) => kindOf(fn) !== undefined || isStep(fn),
  );
  const needing = mentions.functionsLeadingTo(
    [...mentions.of([...stepExports.filter((name) => name !== "step"), "start", "send", "resumeHook"]), ...steps],
    (fn) => kindOf(fn) === "workflow",
  );

  function inside(fn: Syntax, place: Place): Place {
    if (kindOf(fn) === "workflow") return { within: "workflow", feedsSteps: true };
    if (isStep(fn)) return { within: "step", needsStep: true };
    if (place.within === "workflow") return mayBeSerialisedByStep(fn, context) ? { within: "workflow" } : place;
    if (place.verbatim) return place;
    const feedsSteps = !place.within && (place.feedsSteps || feeding.has(fn));
    const needsStep = place.needsStep || needing.has(fn);
    if ((feedsSteps || needsStep) && mayBeSerialised(fn, context)) return { within: place.within, verbatim: true };
    const callback = place.callback ?? (place.needsStep && isArgument(fn) ? fn : undefined);
    return { within: place.within, feedsSteps, needsStep, callback };
  }

  function visit(parent: Syntax<N>, place: Place): void {
    for (const node of parent.children) {
      if (isFunction(node)) planFunction(node, place, context);
      else if (node.kind === "name" && place.needsStep && isArgument(node)) planLocalCallback(node, place, context);
      visit(node, isFunction(node) ? inside(node, place) : place);
    }
  }
  visit(file, {});
}

function planFunction<N>(fn: Syntax<N>, place: Place, context: WrapContext<N>): void {
  const kind = context.kindOf(fn);
  if (kind === "step" && place.within !== "step") planStep(fn, context);
  if (kind) return;

  const isBody = context.isStep(fn);
  const isFollowed = isBody ? place.within !== "step" : place.feedsSteps && !(isCallee(fn) && fn.text === undefined);
  const captures = isFollowed ? capturesOf(fn, context) : [];
  if (fn.declared) return captures.length > 0 ? context.wrapDeclaration(fn, captures) : undefined;

  const owner = isBody ? undefined : ownerOf(fn, place, context);
  const name = captures.length > 0 || owner ? nameToKeep(fn) : undefined;
  if (name !== undefined) context.wrap(fn, { type: "wrap", captures, owner, name, method: isMethod(fn) });
}

function planStep<N>(fn: Syntax<N>, context: WrapContext<N>): void {
  const usesOwnThis = ownThisOf(fn).length > 0;
  const around = capturesOf(fn, context);
  const body = usesOwnThis ? capturesOf(fn, context, true) : around;
  const shell = !isMethod(fn) && around.some(({ variable }) => variable !== undefined) ? around : [];
  context.wrapStep(fn, { body, shell, usesOwnThis });
}

function ownerOf(fn: Syntax, place: Place, facts: FileFacts): Wrap<unknown>["owner"] {
  if (!isArgument(fn)) return undefined;
  if (place.within === "workflow") return fn.parent!.kind === "call" && callsSomething(fn) ? "own" : undefined;
  return place.needsStep && !isCalledInPlace(fn) && mayNeedItsStep(fn, place, facts) ? "ownStep" : undefined;
}

/** Arrays call back at once, and promises keep their context. A wrapper would only slow a sort's inner loop down. */
const IN_PLACE =
  /^(?:map|flatMap|filter|forEach|reduce(?:Right)?|sort|toSorted|find(?:Last)?(?:Index)?|some|every|then|catch|finally)$/;

function isCalledInPlace(fn: Syntax): boolean {
  const [callee, first] = fn.parent!.children;
  return first === fn && callee!.kind === "member" && IN_PLACE.test(keyOf(callee!) ?? "");
}

/** `const task = () => …; queue.add(task)`. With any other use, something might compare the wrapper with `task`. */
function planLocalCallback<N>(name: Syntax<N>, place: Place, context: WrapContext<N>): void {
  const { scopes, variables, kindOf } = context;
  const binding = scopes.bindingOf(name);
  const fn = binding?.value;
  if (!fn || !isFunction(fn) || kindOf(fn) || isModuleLevel(binding.scope)) return;
  if (variables.bindingFor(fn) !== binding || variables.usesOf(binding).length > 1) return;
  if (context.takesStep(name.parent!) || !mayNeedItsStep(fn, place, context)) return;
  context.wrap(name, { type: "wrap", captures: [], owner: "ownStep", name: "" });
}

function mayNeedItsStep(fn: Syntax, { callback = fn }: Place, facts: FileFacts): boolean {
  // `emitter.on("x", function once() { emitter.off("x", once) })` must hand over the very function that it names.
  const own = fn.text === undefined || fn.declared ? undefined : facts.scopes.lookUp(fn.text, fn);
  if (own?.value === fn && facts.variables.usesOf(own).length > 0) return false;
  return callsSomething(fn) && isTiedOutside(fn, callback, facts);
}

function callsSomething(fn: Syntax): boolean {
  let calls = false;
  walk(fn, (node) => !(calls ||= node.kind === "call"));
  return calls;
}

function isMethod(fn: Syntax): boolean {
  return fn.parent!.kind === "method" && fn.parent!.children[1] === fn;
}

/** Nothing for a function that can't be moved into a call and stay what it is. */
function nameToKeep<N>(fn: Syntax<N>): Wrap<N>["name"] | undefined {
  const member = fn.parent!;
  if (isMethod(fn)) {
    const isPlain = member.parent!.kind === "object" && member.text === "method" && keyOf(member) !== "__proto__";
    return isPlain && ownThisOf(fn).every(({ kind }) => kind === "this") ? keyOf(member) : undefined;
  }
  if (fn.text !== undefined) return "";
  const isValue = (member.kind === "property" || member.kind === "field") && member.children[1] === fn;
  if (!isValue || keyOf(member) !== undefined) return propertyName(fn);
  // `{ [Kind.Card]: () => … }`. The key is read again, so it must be plain.
  const key = member.children[0]!;
  let root = key;
  while (root.kind === "member" && keyOf(root) !== undefined) root = root.children[0]!;
  return member.kind === "property" && root.kind === "name" ? { expression: key.source } : undefined;
}
