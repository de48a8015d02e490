import type { types } from "@babel/core";
import type { Builder, Shell } from "../rules/builder-interface.js";
import { decoratorsOf, isThisParameter } from "./outline.js";

type Node = types.Node;
type Expression = types.Expression;
type Parameter = types.FunctionDeclaration["params"][number];

/** `t` is the one that the running Babel hands to its plugins, whichever version that is. */
export function babelBuilder(t: typeof types): Builder<Node> {
  const e = (node: Node): Expression => node as Expression;
  const names = (list: string[]): types.Identifier[] => list.map((name) => t.identifier(name));
  const returning = (result: Node): types.BlockStatement => t.blockStatement([t.returnStatement(e(result))]);
  const privateName = (name: string): types.PrivateName => t.privateName(t.identifier(name.slice(1)));
  const voidZero = (): Expression => t.unaryExpression("void", t.numericLiteral(0));

  function standIn(original: Parameter, index: number, shell: Shell<Node>): Parameter {
    const name = t.identifier(shell.parameter(index));
    if (!shell.keepSignature) return name;
    const typed = original.type === "AssignmentPattern" ? original.left : original;
    const { typeAnnotation } = typed as types.Identifier;
    const decorators = decoratorsOf(original);
    if (original.type === "RestElement") return { ...t.restElement(name), typeAnnotation, decorators };
    const parameter = { ...name, typeAnnotation, decorators };
    return index < shell.length ? parameter : t.assignmentPattern(parameter, voidZero());
  }

  function withoutDecorators(parameter: Parameter): Parameter {
    const bare = { ...parameter, decorators: null };
    return bare.type === "AssignmentPattern"
      ? { ...bare, left: withoutDecorators(bare.left as Parameter) as never }
      : bare;
  }

  return {
    name: (name) => t.identifier(name),
    literal: (value) => (value === undefined ? voidZero() : t.valueToNode(value)),
    this: () => t.thisExpression(),
    member: (object, key) => t.memberExpression(e(object), key.startsWith("#") ? privateName(key) : t.identifier(key)),
    index: (object, key) => t.memberExpression(e(object), e(key), true),
    call: (callee, args) => t.callExpression(e(callee), args.map(e)),
    arrow: (parameters, result) => t.arrowFunctionExpression(names(parameters), e(result)),
    array: (elements) => t.arrayExpression(elements.map(e)),
    object: (properties) =>
      t.objectExpression(
        Object.entries(properties).map(([key, value]) => t.objectProperty(t.stringLiteral(key), e(value))),
      ),
    objectWithMethod: (name, parameters, result) =>
      t.objectExpression([t.objectMethod("method", t.stringLiteral(name), names(parameters), returning(result))]),
    objectWithKey: (key, value) => t.objectExpression([t.objectProperty(e(key), e(value), true)]),
    assign: (target, value) => t.assignmentExpression("=", target as types.LVal, e(value)),
    or: (left, right) => t.logicalExpression("||", e(left), e(right)),
    sequence: (expressions) => t.sequenceExpression(expressions.map(e)),
    awaited: (expression) => t.awaitExpression(e(expression)),

    statement: (expression) => t.expressionStatement(e(expression)),
    variable: (kind, name, value) =>
      t.variableDeclaration(kind, [t.variableDeclarator(t.identifier(name), value && e(value))]),
    function: (name, result) => t.functionDeclaration(t.identifier(name), [], returning(result)),
    importAll: (name, specifier) =>
      t.importDeclaration([t.importNamespaceSpecifier(t.identifier(name))], t.stringLiteral(specifier)),
    staticBlock: (statements) => t.staticBlock(statements as types.Statement[]),
    privateField: (name, value) => t.classPrivateProperty(privateName(name), e(value)),

    copy: (node) => (node.type === "JSXIdentifier" ? t.identifier(node.name) : t.removeComments(t.cloneNode(node))),
    operands(node) {
      if (node.type === "AwaitExpression") return [node.argument];
      if (node.type === "ForOfStatement") return [node.right];
      return node.type === "BinaryExpression" ? [node.left, node.right] : (node as types.CallExpression).arguments;
    },
    isSpread: (node) => node.type === "SpreadElement",
    withOperand: (node, operand) => ({ ...node, [node.type === "AwaitExpression" ? "argument" : "right"]: operand }),
    withTest: (loop, change) => ({ ...loop, test: change((loop as types.ForStatement).test ?? undefined) }) as Node,
    prepend(node, items) {
      if (t.isClass(node)) return { ...node, body: { ...node.body, body: [...items, ...node.body.body] as never } };
      const list = node.type === "SwitchCase" ? "consequent" : "body";
      return { ...node, [list]: [...items, ...(node as unknown as Record<string, Node[]>)[list]!] };
    },
    body(node, asArrow) {
      if (node.type === "ArrowFunctionExpression") return node;
      const { params, body, typeParameters, returnType, loc } = node as types.FunctionDeclaration;
      const parameters = params.filter((parameter) => !(asArrow && isThisParameter(parameter))).map(withoutDecorators);
      const fn = asArrow
        ? t.arrowFunctionExpression(parameters, body, true)
        : t.functionExpression(null, parameters, body, false, true);
      return { ...fn, typeParameters, returnType, loc };
    },
    shell(node, shell) {
      const fn = node as types.FunctionDeclaration & Pick<types.ClassMethod, "key">;
      const parameters = fn.params.filter((parameter) => !isThisParameter(parameter));
      const kept = shell.keepSignature ? parameters : parameters.slice(0, shell.length);
      return {
        ...fn,
        async: false,
        params: kept.map((parameter, index) => standIn(parameter, index, shell)),
        body: returning(shell.result),
        ...(shell.name && { id: t.identifier(shell.name) }),
        ...(shell.keyVariable && { key: t.assignmentExpression("=", t.identifier(shell.keyVariable), fn.key) }),
      };
    },
    objectAround(node) {
      const method = node as types.ObjectMethod;
      return t.objectExpression([t.removeComments({ ...method, key: t.cloneNode(method.key) })]);
    },
    asProperty(method, value) {
      const { key, computed } = method as types.ObjectMethod;
      return t.inheritsComments(t.objectProperty(key, e(value), computed), method);
    },
  };
}
