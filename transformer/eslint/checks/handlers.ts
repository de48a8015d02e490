import { type Syntax, enclosing, isFunction, isWithin } from "../../rules/outline-types.js";
import type { Analysis } from "../analysis/analysis.js";
import { contains, findAll, findOwn, methodOf, rootOf } from "../analysis/syntax-questions.js";
import { writesBy } from "../analysis/writes.js";
import { bindingOf, textOf } from "../project/source-file.js";
import type { Finding } from "../reports.js";

/** What the handlers of requests and queries, and the conditions of `until`, must not do. */
export function findInHandlers(analysis: Analysis): Finding[] {
  const { values, operations, reach } = analysis;
  return [...reach.nodes.keys()].flatMap((call): Finding[] => {
    const [callee, argument] = call.kind === "call" ? call.children : [];
    const fn = callee && values.functionOf(argument);
    if (!fn) return [];
    if (values.perdureExportOf(callee) === "until") return inReader(fn, "The condition of until()", analysis);
    const kind = methodOf(call) === "handle" ? operations.definedBy(callee.children[0]!) : undefined;
    if (kind === "defineQuery") return inReader(fn, "A query's handler", analysis);
    return kind ? inRequestHandler(fn, analysis) : [];
  });
}

function inReader(fn: Syntax, what: string, { operations, values }: Analysis): Finding[] {
  const wrong = (node: Syntax, does: string): Finding => ({
    node,
    messageId: "onlyReads",
    data: { what, does },
    verdict: "wrong",
  });
  const calls = operations.within(fn).map((site) => wrong(site, `calls \`${textOf(site)}\``));
  if (fn.async && calls.length === 0) return [wrong(fn, "is async")];
  const changes = findAll(fn, () => true).flatMap((node) =>
    writesBy(node, (object) => values.of(object)?.node)
      .filter(({ target }) => isFromAround(target, fn))
      .map(({ target }) => wrong(node, `changes \`${textOf(target)}\``)),
  );
  return [...calls, ...changes];
}

function inRequestHandler(fn: Syntax, { values }: Analysis): Finding[] {
  const continues = findAll(
    fn,
    ({ kind, children }) => kind === "call" && values.perdureExportOf(children[0]!) === "continueAsNew",
  );
  return [
    ...continues.map((node): Finding => ({ node, messageId: "continueInHandler", data: {}, verdict: "wrong" })),
    ...findOwn(fn, (node) => isUpdateAcrossAwait(node, fn)).map((node): Finding => ({
      node,
      messageId: "lostUpdate",
      data: { name: textOf(node.children[0]!) },
      verdict: "risk",
    })),
  ];
}

/** `sum += await price()` reads `sum` before the wait, and writes it afterwards. */
function isUpdateAcrossAwait(node: Syntax, fn: Syntax): boolean {
  const [target, value] = node.children;
  if (node.kind !== "assign" || !/^[-+*/]=$/.test(node.text!) || !isFromAround(target!, fn)) return false;
  return contains(value!, (inner) => inner.kind === "await" && enclosing(inner, isFunction) === fn);
}

function isFromAround(target: Syntax, fn: Syntax): boolean {
  const root = rootOf(target);
  const scope = root.kind === "name" ? bindingOf(root)?.scope : undefined;
  return scope !== undefined && !isWithin(scope, fn);
}
