import type TS from "typescript";
import type { Builder, Shell } from "../rules/builder-interface.js";
import { isThisParameter } from "./outline.js";

type Node = TS.Node;

export function typescriptBuilder(ts: typeof TS, f: TS.NodeFactory): Builder<Node> {
  const e = (node: Node): TS.Expression => node as TS.Expression;
  const none = undefined;
  const parameters = (names: string[]): TS.ParameterDeclaration[] =>
    names.map((name) => f.createParameterDeclaration(none, none, name));
  const returning = (result: Node): TS.Block => f.createBlock([f.createReturnStatement(e(result))], true);
  const declarationFlags = { const: ts.NodeFlags.Const, let: ts.NodeFlags.Let, var: ts.NodeFlags.None };

  function standIn(original: TS.ParameterDeclaration, index: number, shell: Shell<Node>): TS.ParameterDeclaration {
    const name = f.createIdentifier(shell.parameter(index));
    if (!shell.keepSignature) return f.createParameterDeclaration(none, none, name);
    const { modifiers, dotDotDotToken: rest, type } = original;
    const fallback = index < shell.length || rest ? none : f.createVoidZero();
    return f.updateParameterDeclaration(original, modifiers, rest, name, none, type, fallback);
  }

  function afterDirectives(statements: TS.NodeArray<TS.Statement>, items: Node[]): TS.NodeArray<TS.Statement> {
    const first = statements.findIndex(
      (item) => !ts.isExpressionStatement(item) || !ts.isStringLiteral(item.expression),
    );
    const list = statements.toSpliced(first < 0 ? statements.length : first, 0, ...(items as TS.Statement[]));
    return ts.setTextRange(f.createNodeArray(list), statements);
  }

  return {
    name: (name) => f.createIdentifier(name),
    literal(value) {
      if (typeof value === "string") return f.createStringLiteral(value);
      return value === undefined ? f.createVoidZero() : value === true ? f.createTrue() : f.createNumericLiteral(value);
    },
    this: () => f.createThis(),
    member: (object, key) =>
      f.createPropertyAccessExpression(e(object), key.startsWith("#") ? f.createPrivateIdentifier(key) : key),
    index: (object, key) => f.createElementAccessExpression(e(object), e(key)),
    call: (callee, args) => f.createCallExpression(e(callee), none, args.map(e)),
    arrow: (names, result) => f.createArrowFunction(none, none, parameters(names), none, none, e(result)),
    array: (elements) => f.createArrayLiteralExpression(elements.map(e)),
    object: (properties) =>
      f.createObjectLiteralExpression(
        Object.entries(properties).map(([key, value]) =>
          f.createPropertyAssignment(f.createStringLiteral(key), e(value)),
        ),
      ),
    objectWithMethod(name, names, result) {
      const key = f.createStringLiteral(name);
      const method = f.createMethodDeclaration(none, none, key, none, none, parameters(names), none, returning(result));
      return f.createObjectLiteralExpression([method]);
    },
    objectWithKey: (key, value) =>
      f.createObjectLiteralExpression([f.createPropertyAssignment(f.createComputedPropertyName(e(key)), e(value))]),
    assign: (target, value) => f.createAssignment(e(target), e(value)),
    or: (left, right) => f.createLogicalOr(e(left), e(right)),
    sequence: (expressions) => expressions.map(e).reduce((left, right) => f.createComma(left, right)),
    awaited: (expression) => f.createAwaitExpression(e(expression)),

    statement: (expression) => f.createExpressionStatement(e(expression)),
    variable(kind, name, value) {
      const declaration = f.createVariableDeclaration(name, none, none, value && e(value));
      return f.createVariableStatement(none, f.createVariableDeclarationList([declaration], declarationFlags[kind]));
    },
    function: (name, result) => f.createFunctionDeclaration(none, none, name, none, [], none, returning(result)),
    importAll(name, specifier) {
      const clause = f.createImportClause(false, none, f.createNamespaceImport(f.createIdentifier(name)));
      return f.createImportDeclaration(none, clause, f.createStringLiteral(specifier));
    },
    staticBlock: (statements) => f.createClassStaticBlockDeclaration(f.createBlock(statements as TS.Statement[], true)),
    privateField: (name, value) =>
      f.createPropertyDeclaration(none, f.createPrivateIdentifier(name), none, none, e(value)),

    // tsc goes by the original to rename a variable, to qualify an import, and to inline a `const enum`.
    copy: (node) => (ts.isIdentifier(node) ? ts.setOriginalNode(f.createIdentifier(node.text), node) : node),
    operands(node) {
      if (ts.isAwaitExpression(node) || ts.isForOfStatement(node)) return [node.expression];
      return ts.isBinaryExpression(node) ? [node.left, node.right] : [...((node as TS.NewExpression).arguments ?? [])];
    },
    isSpread: (node) => ts.isSpreadElement(node),
    withOperand(node, operand) {
      if (!ts.isForOfStatement(node)) return f.updateAwaitExpression(node as TS.AwaitExpression, e(operand));
      return f.updateForOfStatement(node, node.awaitModifier, node.initializer, e(operand), node.statement);
    },
    withTest(node, change) {
      if (ts.isWhileStatement(node)) return f.updateWhileStatement(node, e(change(node.expression)), node.statement);
      if (ts.isDoStatement(node)) return f.updateDoStatement(node, node.statement, e(change(node.expression)));
      const loop = node as TS.ForStatement;
      return f.updateForStatement(loop, loop.initializer, e(change(loop.condition)), loop.incrementor, loop.statement);
    },
    prepend(node, items) {
      if (ts.isClassLike(node)) {
        const members = ts.setTextRange(
          f.createNodeArray([...(items as TS.ClassElement[]), ...node.members]),
          node.members,
        );
        const rest = [node.modifiers, node.name, node.typeParameters, node.heritageClauses, members] as const;
        return ts.isClassDeclaration(node)
          ? f.updateClassDeclaration(node, ...rest)
          : f.updateClassExpression(node, ...rest);
      }
      const statements = afterDirectives((node as TS.Block).statements, items);
      if (ts.isSourceFile(node)) return f.updateSourceFile(node, statements);
      if (ts.isModuleBlock(node)) return f.updateModuleBlock(node, statements);
      if (ts.isCaseClause(node)) return f.updateCaseClause(node, node.expression, statements);
      return ts.isDefaultClause(node)
        ? f.updateDefaultClause(node, statements)
        : f.updateBlock(node as TS.Block, statements);
    },
    body(node, asArrow) {
      if (ts.isArrowFunction(node)) return node;
      const fn = node as TS.FunctionExpression;
      const list = fn.parameters
        .filter((parameter) => !isThisParameter(ts, parameter))
        .map((p) => f.updateParameterDeclaration(p, none, p.dotDotDotToken, p.name, none, none, p.initializer));
      const modifiers = [f.createModifier(ts.SyntaxKind.AsyncKeyword)];
      if (asArrow) return f.createArrowFunction(modifiers, none, list, none, none, fn.body);
      // To lower `async`, tsc asks the checker whether the original uses `arguments`.
      return ts.setOriginalNode(f.createFunctionExpression(modifiers, none, none, none, list, none, fn.body), fn);
    },
    shell(node, shell) {
      const fn = node as TS.FunctionDeclaration | TS.FunctionExpression | TS.MethodDeclaration;
      const modifiers = fn.modifiers?.filter(({ kind }) => kind !== ts.SyntaxKind.AsyncKeyword) as TS.Modifier[];
      const all = fn.parameters.filter((parameter) => !isThisParameter(ts, parameter));
      const list = (shell.keepSignature ? all : all.slice(0, shell.length)).map((p, index) => standIn(p, index, shell));
      const rest = [fn.typeParameters, list, fn.type, returning(shell.result)] as const;
      if (ts.isFunctionExpression(fn)) return f.updateFunctionExpression(fn, modifiers, none, fn.name, ...rest);
      // A new node, or tsc would export the original under the name that it makes up for it.
      if (shell.name) return f.createFunctionDeclaration(modifiers, none, shell.name, ...rest);
      if (ts.isFunctionDeclaration(fn)) return f.updateFunctionDeclaration(fn, modifiers, none, fn.name, ...rest);
      const key =
        shell.keyVariable && ts.isComputedPropertyName(fn.name)
          ? f.updateComputedPropertyName(
              fn.name,
              f.createAssignment(f.createIdentifier(shell.keyVariable), fn.name.expression),
            )
          : fn.name;
      return f.updateMethodDeclaration(fn, modifiers, none, key, none, ...rest);
    },
    objectAround: (method) => f.createObjectLiteralExpression([method as TS.MethodDeclaration]),
    asProperty: (method, value) => f.createPropertyAssignment((method as TS.MethodDeclaration).name, e(value)),
  };
}
