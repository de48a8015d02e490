import type TS from "typescript";
import { type Syntax, type SyntaxKind, type Traits, syntax } from "../rules/outline-types.js";

type Outline = Syntax<TS.Node>;
type Maybe = TS.Node | undefined;

/** The rules' outline of a TypeScript source file. It must equal the one that the Babel adapter makes. */
export function outline(ts: typeof TS, file: TS.SourceFile): Outline {
  const K = ts.SyntaxKind;

  function make(
    kind: SyntaxKind,
    node: TS.Node,
    children: readonly Maybe[] = [],
    text?: string,
    traits?: Traits,
  ): Outline {
    return syntax(kind, node, children.map(convert), text, traits);
  }

  function convert(node: Maybe): Outline | undefined {
    if (!node || has(node, K.DeclareKeyword)) return undefined;
    const result = leaf(node) ?? expression(node) ?? member(node) ?? statement(node) ?? moduleItem(node) ?? jsx(node);
    if (!result || !has(node, K.ExportKeyword)) return result;
    return syntax(has(node, K.DefaultKeyword) ? "exportDefault" : "export", node, [result]);
  }

  /** For a child whose absence would shift the others. */
  function orEmpty(child: Maybe, parent: TS.Node): Outline {
    return convert(child) ?? syntax("empty", parent);
  }

  function has(node: TS.Node, modifier: TS.SyntaxKind): boolean {
    return (node as { modifiers?: readonly TS.Node[] }).modifiers?.some(({ kind }) => kind === modifier) === true;
  }

  function decoratorsOf(node: TS.Node): Maybe[] {
    return ((ts.canHaveDecorators(node) && ts.getDecorators(node)) || []).map(({ expression }) => expression);
  }

  function leaf(node: TS.Node): Outline | undefined {
    if (ts.isIdentifier(node)) return make("name", node, [], node.text);
    if (ts.isPrivateIdentifier(node)) return make("private", node, [], node.text);
    if (ts.isStringLiteral(node)) return make("string", node, [], node.text);
    if (ts.isNumericLiteral(node)) return make("other", node, [], `number ${Number(node.text)}`);
    if (ts.isBigIntLiteral(node)) return make("other", node, [], `bigint ${BigInt(node.text.slice(0, -1))}`);
    if (ts.isRegularExpressionLiteral(node)) {
      return make(
        "other",
        node,
        [],
        node.text.replace(/[a-z]*$/, (flags) => [...flags].sort().join("")),
      );
    }
    if (ts.isMetaProperty(node))
      return make("other", node, [], `${ts.tokenToString(node.keywordToken)}.${node.name.text}`);
    if (node.kind === K.ThisKeyword) return make("this", node);
    if (node.kind === K.SuperKeyword) return make("super", node);
    const isKeyword = node.kind === K.TrueKeyword || node.kind === K.FalseKeyword || node.kind === K.NullKeyword;
    return isKeyword ? make("other", node, [], ts.tokenToString(node.kind)) : undefined;
  }

  function templatePart(node: TS.TemplateLiteralLikeNode): Outline {
    return make("string", node, [], (node.rawText ?? node.text).replace(/\r\n?/g, "\n"));
  }

  function expression(node: TS.Node): Outline | undefined {
    if (
      ts.isParenthesizedExpression(node) ||
      ts.isAssertionExpression(node) ||
      ts.isSatisfiesExpression(node) ||
      ts.isNonNullExpression(node) ||
      ts.isExpressionWithTypeArguments(node)
    ) {
      return convert(node.expression);
    }
    if (ts.isPropertyAccessExpression(node) || ts.isElementAccessExpression(node)) {
      const name = ts.isPropertyAccessExpression(node) ? key(node.name) : computedKey(node.argumentExpression);
      return syntax("member", node, [convert(node.expression), name], node.questionDotToken && "?.");
    }
    if (ts.isCallExpression(node)) {
      if (node.expression.kind === K.ImportKeyword) return make("dynamicImport", node, node.arguments);
      return make("call", node, [node.expression, ...node.arguments], node.questionDotToken && "?.");
    }
    if (ts.isNewExpression(node)) return make("new", node, [node.expression, ...(node.arguments ?? [])]);
    if (ts.isAwaitExpression(node)) return make("await", node, [node.expression]);
    if (ts.isYieldExpression(node)) return make("yield", node, [node.expression], node.asteriskToken && "*");
    if (ts.isNoSubstitutionTemplateLiteral(node)) return syntax("template", node, [templatePart(node)]);
    if (ts.isTemplateExpression(node)) {
      const spans = node.templateSpans.flatMap((span) => [convert(span.expression), templatePart(span.literal)]);
      return syntax("template", node, [templatePart(node.head), ...spans]);
    }
    if (ts.isTaggedTemplateExpression(node)) return make("other", node, [node.tag, node.template], "tagged");
    if (ts.isArrayLiteralExpression(node) || ts.isArrayBindingPattern(node)) {
      return syntax(
        "array",
        node,
        [...node.elements].map((element) => orEmpty(element, node)),
      );
    }
    if (ts.isObjectLiteralExpression(node)) return make("object", node, node.properties);
    if (ts.isObjectBindingPattern(node)) return syntax("object", node, node.elements.map(bindingProperty));
    if (ts.isBindingElement(node) || ts.isParameter(node)) return pattern(node);
    if (ts.isSpreadElement(node) || ts.isSpreadAssignment(node)) return make("spread", node, [node.expression]);
    if (ts.isFunctionDeclaration(node) || ts.isFunctionExpression(node) || ts.isArrowFunction(node)) {
      return node.body && functionOf(node, node.name?.text);
    }
    return ts.isClassLike(node) ? classOf(node) : operator(node);
  }

  function operator(node: TS.Node): Outline | undefined {
    if (ts.isBinaryExpression(node)) {
      const { kind } = node.operatorToken;
      const isAssignment = kind >= K.FirstAssignment && kind <= K.LastAssignment;
      return make(isAssignment ? "assign" : "operator", node, [node.left, node.right], ts.tokenToString(kind));
    }
    if (ts.isConditionalExpression(node))
      return make("operator", node, [node.condition, node.whenTrue, node.whenFalse], "?");
    if (ts.isPrefixUnaryExpression(node))
      return make("operator", node, [node.operand], ts.tokenToString(node.operator));
    if (ts.isPostfixUnaryExpression(node)) {
      return make("operator", node, [node.operand], `postfix ${ts.tokenToString(node.operator)}`);
    }
    if (ts.isTypeOfExpression(node)) return make("operator", node, [node.expression], "typeof");
    if (ts.isVoidExpression(node)) return make("operator", node, [node.expression], "void");
    return ts.isDeleteExpression(node) ? make("operator", node, [node.expression], "delete") : undefined;
  }

  function pattern(node: TS.BindingElement | TS.ParameterDeclaration): Outline | undefined {
    if (node.dotDotDotToken) return make("spread", node, [node.name]);
    return node.initializer ? make("assign", node, [node.name, node.initializer], "=") : convert(node.name);
  }

  function bindingProperty(node: TS.BindingElement): Outline | undefined {
    return node.dotDotDotToken
      ? pattern(node)
      : syntax("property", node, [key(node.propertyName ?? node.name), pattern(node)]);
  }

  function functionOf(node: TS.FunctionLikeDeclaration, name?: string): Outline {
    const parameters = node.parameters.filter((parameter) => !isThisParameter(ts, parameter));
    return syntax("function", node, [make("parameters", node, parameters), convert(node.body)], name, {
      async: has(node, K.AsyncKeyword),
      generator: node.asteriskToken !== undefined,
      arrow: ts.isArrowFunction(node),
      declared: ts.isFunctionDeclaration(node),
    });
  }

  function classOf(node: TS.ClassLikeDeclaration): Outline {
    const base = node.heritageClauses?.find(({ token }) => token === K.ExtendsKeyword)?.types[0];
    const children = [...decoratorsOf(node).map(convert), orEmpty(base, node), ...node.members.map(convert)];
    return syntax("class", node, children, node.name?.text, { declared: ts.isClassDeclaration(node) });
  }

  function key(node: TS.Node): Outline | undefined {
    if (ts.isComputedPropertyName(node)) return computedKey(node.expression);
    return ts.isIdentifier(node) ? make("string", node, [], node.text) : computedKey(node);
  }

  function computedKey(node: TS.Node): Outline | undefined {
    return ts.isNumericLiteral(node) ? make("string", node, [], String(Number(node.text))) : convert(node);
  }

  function member(node: TS.Node): Outline | undefined {
    if (ts.isPropertyAssignment(node)) return syntax("property", node, [key(node.name), convert(node.initializer)]);
    if (ts.isShorthandPropertyAssignment(node)) {
      const fallback = node.objectAssignmentInitializer;
      const value = fallback ? make("assign", node, [node.name, fallback], "=") : convert(node.name);
      return syntax("property", node, [key(node.name), value]);
    }
    if (ts.isMethodDeclaration(node) || ts.isAccessor(node) || ts.isConstructorDeclaration(node)) {
      return node.body && methodOf(node);
    }
    if (ts.isPropertyDeclaration(node) && !has(node, K.AbstractKeyword)) {
      const children = [key(node.name), orEmpty(node.initializer, node), ...decoratorsOf(node).map(convert)];
      return syntax("field", node, children, undefined, { static: has(node, K.StaticKeyword) });
    }
    return ts.isClassStaticBlockDeclaration(node) ? make("staticBlock", node, [node.body]) : undefined;
  }

  function methodOf(node: TS.MethodDeclaration | TS.AccessorDeclaration | TS.ConstructorDeclaration): Outline {
    const decorators = [node, ...node.parameters].flatMap(decoratorsOf);
    const name = node.name ? key(node.name) : make("string", node, [], "constructor");
    const sort = ts.isGetAccessor(node) ? "get" : ts.isSetAccessor(node) ? "set" : node.name ? "method" : "constructor";
    const traits = { static: has(node, K.StaticKeyword), decorated: decorators.length > 0 };
    return syntax("method", node, [name, functionOf(node), ...decorators.map(convert)], sort, traits);
  }

  function declarationKind({ flags }: TS.Node): string {
    const scoped = flags & ts.NodeFlags.BlockScoped;
    if (scoped === ts.NodeFlags.AwaitUsing) return "await using";
    return scoped === 0 ? "var" : ts.NodeFlags[scoped]!.toLowerCase();
  }

  function statement(node: TS.Node): Outline | undefined {
    if (ts.isBlock(node) || ts.isModuleBlock(node)) return make("block", node, node.statements);
    if (ts.isExpressionStatement(node)) return make("statement", node, [node.expression]);
    if (ts.isVariableStatement(node)) return convert(node.declarationList);
    if (ts.isVariableDeclarationList(node)) return make("declaration", node, node.declarations, declarationKind(node));
    if (ts.isVariableDeclaration(node))
      return syntax("declarator", node, [convert(node.name), orEmpty(node.initializer, node)]);
    if (ts.isEnumDeclaration(node)) {
      return syntax(
        "declaration",
        node,
        [syntax("declarator", node, [convert(node.name), make("empty", node)])],
        "enum",
      );
    }
    return ts.isModuleDeclaration(node) ? make("namespace", node, [node.body], node.name.text) : controlFlow(node);
  }

  function controlFlow(node: TS.Node): Outline | undefined {
    const slots = (parts: Maybe[]): Outline[] => parts.map((part) => orEmpty(part, node));
    if (ts.isForStatement(node)) {
      return syntax("for", node, slots([node.initializer, node.condition, node.incrementor, node.statement]), ";");
    }
    if (ts.isForInStatement(node) || ts.isForOfStatement(node)) {
      const sort = ts.isForInStatement(node) ? "in" : node.awaitModifier ? "await" : "of";
      return make("for", node, [node.initializer, node.expression, node.statement], sort);
    }
    if (ts.isSwitchStatement(node)) return make("switch", node, [node.expression, ...node.caseBlock.clauses]);
    if (ts.isCaseOrDefaultClause(node)) {
      const test = ts.isCaseClause(node) ? node.expression : undefined;
      return syntax("case", node, [orEmpty(test, node), ...node.statements.map(convert)]);
    }
    if (ts.isTryStatement(node)) {
      const finalizer = node.finallyBlock && make("finally", node, [node.finallyBlock]);
      return syntax("other", node, [convert(node.tryBlock), convert(node.catchClause), finalizer], "try");
    }
    if (ts.isCatchClause(node)) return syntax("catch", node, slots([node.variableDeclaration?.name, node.block]));
    if (ts.isIfStatement(node))
      return syntax("other", node, slots([node.expression, node.thenStatement, node.elseStatement]), "if");
    if (ts.isWhileStatement(node)) return make("other", node, [node.expression, node.statement], "while");
    if (ts.isDoStatement(node)) return make("other", node, [node.statement, node.expression], "do");
    if (ts.isWithStatement(node)) return make("other", node, [node.expression, node.statement], "with");
    if (ts.isReturnStatement(node)) return make("other", node, [node.expression], "return");
    if (ts.isThrowStatement(node)) return make("other", node, [node.expression], "throw");
    if (ts.isBreakStatement(node)) return make("other", node, [], `break ${node.label?.text ?? ""}`);
    if (ts.isContinueStatement(node)) return make("other", node, [], `continue ${node.label?.text ?? ""}`);
    return ts.isLabeledStatement(node) ? make("other", node, [node.statement], `${node.label.text}:`) : undefined;
  }

  function importsOf({ name, namedBindings: named }: TS.ImportClause): Outline[] {
    const imported = (local: TS.Identifier, exported: string): Outline => make("imported", local, [local], exported);
    const list = name ? [imported(name, "default")] : [];
    if (!named || ts.isNamespaceImport(named)) return named ? [...list, imported(named.name, "*")] : list;
    const values = named.elements.filter(({ isTypeOnly }) => !isTypeOnly);
    return [...list, ...values.map(({ name, propertyName }) => imported(name, (propertyName ?? name).text))];
  }

  function moduleItem(node: TS.Node): Outline | undefined {
    if ((node as { isTypeOnly?: boolean }).isTypeOnly) return undefined;
    if (ts.isImportDeclaration(node)) {
      if (node.importClause && ts.isTypeOnlyImportDeclaration(node.importClause)) return undefined;
      const specifier = (node.moduleSpecifier as TS.StringLiteral).text;
      return syntax("import", node, node.importClause ? importsOf(node.importClause) : [], specifier);
    }
    if (ts.isImportEqualsDeclaration(node) && ts.isExternalModuleReference(node.moduleReference)) {
      const specifier = (node.moduleReference.expression as TS.StringLiteral).text;
      return syntax("import", node, [make("imported", node, [node.name], "*")], specifier);
    }
    if (ts.isExportDeclaration(node)) {
      const local = !node.moduleSpecifier && node.exportClause && ts.isNamedExports(node.exportClause);
      return make("export", node, local ? node.exportClause.elements : []);
    }
    if (ts.isExportSpecifier(node)) return convert(node.propertyName ?? node.name);
    return ts.isExportAssignment(node) ? make("exportDefault", node, [node.expression]) : undefined;
  }

  /** Only the code inside JSX is outlined: its text and tags are no concern of the rules. */
  function jsx(node: TS.Node): Outline | undefined {
    if (ts.isJsxElement(node) || ts.isJsxSelfClosingElement(node)) {
      const { tagName, attributes } = ts.isJsxElement(node) ? node.openingElement : node;
      const component = ts.isIdentifier(tagName) && !/^[a-z]/.test(tagName.text) ? tagName : undefined;
      return make(
        "other",
        node,
        [component, ...attributes.properties, ...(ts.isJsxElement(node) ? node.children : [])],
        "jsx",
      );
    }
    if (ts.isJsxFragment(node)) return make("other", node, node.children, "jsx");
    if (ts.isJsxAttribute(node))
      return node.initializer?.kind === K.StringLiteral ? undefined : convert(node.initializer);
    return ts.isJsxSpreadAttribute(node) || ts.isJsxExpression(node) ? convert(node.expression) : undefined;
  }

  return make("file", file, file.statements);
}

export function isThisParameter(ts: typeof TS, { name }: TS.ParameterDeclaration): boolean {
  return ts.isIdentifier(name) && name.text === "this";
}
