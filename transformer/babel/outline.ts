import type * as t from "@babel/types";
import { type Syntax, type SyntaxKind, type Traits, syntax } from "../rules/outline-types.js";

type Node = t.Node;
type Outline = Syntax<Node>;
type Maybe = Node | null | undefined;

/** The rules' outline of a Babel program. It must equal the one that the TypeScript adapter makes. */
export function outline(program: t.Program): Outline {
  return make("file", program, [...program.directives, ...program.body]);
}

function make(kind: SyntaxKind, node: Node, children: Maybe[] = [], text?: string, traits?: Traits): Outline {
  return syntax(kind, node, children.map(convert), text, traits);
}

function convert(node: Maybe): Outline | undefined {
  if (!node || ("declare" in node && node.declare)) return undefined;
  return expression(node) ?? member(node) ?? statement(node) ?? moduleItem(node) ?? jsx(node);
}

/** For a child whose absence would shift the others. */
function orEmpty(child: Maybe, parent: Node): Outline {
  return convert(child) ?? syntax("empty", parent);
}

function expression(node: Node): Outline | undefined {
  switch (node.type) {
    case "ParenthesizedExpression":
    case "TSAsExpression":
    case "TSSatisfiesExpression":
    case "TSNonNullExpression":
    case "TSTypeAssertion":
    case "TSInstantiationExpression":
    case "TypeCastExpression":
    case "Decorator":
      return convert(node.expression);
    case "TSParameterProperty":
      return convert(node.parameter);
    case "Identifier":
      return make("name", node, [], node.name);
    case "PrivateName":
      return make("private", node, [], `#${node.id.name}`);
    case "StringLiteral":
      return make("string", node, [], node.value);
    case "DirectiveLiteral":
      return make("string", node, [], (node.extra?.expressionValue as string | undefined) ?? node.value);
    case "NumericLiteral":
      return make("other", node, [], `number ${node.value}`);
    case "BigIntLiteral":
      return make("other", node, [], `bigint ${BigInt(node.value)}`);
    case "BooleanLiteral":
      return make("other", node, [], String(node.value));
    case "NullLiteral":
      return make("other", node, [], "null");
    case "RegExpLiteral":
      return make("other", node, [], `/${node.pattern}/${[...node.flags].sort().join("")}`);
    case "TemplateLiteral":
      return make(
        "template",
        node,
        node.quasis.flatMap((quasi, index) => [quasi, node.expressions[index]]),
      );
    case "TemplateElement":
      return make("string", node, [], node.value.raw);
    case "TaggedTemplateExpression":
      return make("other", node, [node.tag, node.quasi], "tagged");
    case "ThisExpression":
      return make("this", node);
    case "Super":
      return make("super", node);
    case "MetaProperty":
      return make("other", node, [], `${node.meta.name}.${node.property.name}`);
    case "ArrayExpression":
    case "ArrayPattern":
      return syntax(
        "array",
        node,
        node.elements.map((element) => orEmpty(element, node)),
      );
    case "ObjectExpression":
    case "ObjectPattern":
      return make("object", node, node.properties);
    case "SpreadElement":
    case "RestElement":
      return make("spread", node, [node.argument]);
    case "AssignmentPattern":
      return make("assign", node, [node.left, node.right], "=");
    case "AssignmentExpression":
      return make("assign", node, [node.left, node.right], node.operator);
    case "BinaryExpression":
    case "LogicalExpression":
      return make("operator", node, [node.left, node.right], node.operator);
    case "UnaryExpression":
      return make("operator", node, [node.argument], node.operator);
    case "UpdateExpression":
      return make("operator", node, [node.argument], node.prefix ? node.operator : `postfix ${node.operator}`);
    case "ConditionalExpression":
      return make("operator", node, [node.test, node.consequent, node.alternate], "?");
    case "SequenceExpression":
      return node.expressions.map(convert).reduce((left, right) => syntax("operator", node, [left, right], ","));
    case "MemberExpression":
    case "OptionalMemberExpression": {
      const children = [convert(node.object), key(node.property, node.computed)];
      return syntax("member", node, children, node.optional ? "?." : undefined);
    }
    case "CallExpression":
    case "OptionalCallExpression":
      if (node.callee.type === "Import") return make("dynamicImport", node, node.arguments);
      return make("call", node, [node.callee, ...node.arguments], node.optional ? "?." : undefined);
    case "ImportExpression":
      return make("dynamicImport", node, [node.source, node.options]);
    case "NewExpression":
      return make("new", node, [node.callee, ...node.arguments]);
    case "AwaitExpression":
      return make("await", node, [node.argument]);
    case "YieldExpression":
      return make("yield", node, [node.argument], node.delegate ? "*" : undefined);
    case "FunctionDeclaration":
    case "FunctionExpression":
    case "ArrowFunctionExpression":
      return functionOf(node);
    case "ClassDeclaration":
    case "ClassExpression": {
      const parts = [...(node.decorators ?? []).map(convert), orEmpty(node.superClass, node)];
      const traits = { declared: node.type === "ClassDeclaration" };
      return syntax("class", node, [...parts, ...node.body.body.map(convert)], node.id?.name, traits);
    }
    default:
      return undefined;
  }
}

function functionOf(node: t.Function): Outline {
  const parameters = node.params.filter((parameter) => !isThisParameter(parameter));
  const name = "id" in node ? node.id?.name : undefined;
  return syntax("function", node, [make("parameters", node, parameters), convert(node.body)], name, {
    async: node.async,
    generator: node.generator,
    arrow: node.type === "ArrowFunctionExpression",
    declared: node.type === "FunctionDeclaration",
  });
}

export function isThisParameter(parameter: Node): boolean {
  return parameter.type === "Identifier" && parameter.name === "this";
}

/** Those of a parameter with a default are on its name. */
export function decoratorsOf(node: Node): t.Decorator[] {
  const own = ("decorators" in node && node.decorators) || [];
  return node.type === "AssignmentPattern" ? [...own, ...decoratorsOf(node.left)] : own;
}

function key(node: Node, computed: boolean | null | undefined): Outline | undefined {
  if (node.type === "NumericLiteral") return make("string", node, [], String(node.value));
  return node.type === "Identifier" && !computed ? make("string", node, [], node.name) : convert(node);
}

function member(node: Node): Outline | undefined {
  switch (node.type) {
    case "ObjectProperty":
      return syntax("property", node, [key(node.key, node.computed), convert(node.value)]);
    case "ObjectMethod":
    case "ClassMethod":
    case "ClassPrivateMethod": {
      const decorators = [node, ...node.params].flatMap(decoratorsOf);
      const children = [key(node.key, node.computed), functionOf(node), ...decorators.map(convert)];
      const traits = { static: "static" in node && node.static, decorated: decorators.length > 0 };
      return syntax("method", node, children, node.kind, traits);
    }
    case "ClassProperty":
    case "ClassPrivateProperty":
    case "ClassAccessorProperty": {
      if ("abstract" in node && node.abstract) return undefined;
      const children = [key(node.key, "computed" in node && node.computed), orEmpty(node.value, node)];
      return syntax("field", node, [...children, ...(node.decorators ?? []).map(convert)], undefined, {
        static: node.static,
      });
    }
    case "StaticBlock":
      return syntax("staticBlock", node, [make("block", node, node.body)]);
    default:
      return undefined;
  }
}

function statement(node: Node): Outline | undefined {
  switch (node.type) {
    case "BlockStatement":
      return make("block", node, [...node.directives, ...node.body]);
    case "TSModuleBlock":
      return make("block", node, node.body);
    case "Directive":
      return make("statement", node, [node.value]);
    case "ExpressionStatement":
      return make("statement", node, [node.expression]);
    case "VariableDeclaration":
      return make("declaration", node, node.declarations, node.kind);
    case "VariableDeclarator":
      return syntax("declarator", node, [convert(node.id), orEmpty(node.init, node)]);
    case "ForStatement":
      return syntax(
        "for",
        node,
        [node.init, node.test, node.update, node.body].map((part) => orEmpty(part, node)),
        ";",
      );
    case "ForInStatement":
      return make("for", node, [node.left, node.right, node.body], "in");
    case "ForOfStatement":
      return make("for", node, [node.left, node.right, node.body], node.await ? "await" : "of");
    case "SwitchStatement":
      return make("switch", node, [node.discriminant, ...node.cases]);
    case "SwitchCase":
      return syntax("case", node, [orEmpty(node.test, node), ...node.consequent.map(convert)]);
    case "TryStatement": {
      const finalizer = node.finalizer ? make("finally", node, [node.finalizer]) : undefined;
      return syntax("other", node, [convert(node.block), convert(node.handler), finalizer], "try");
    }
    case "CatchClause":
      return syntax("catch", node, [orEmpty(node.param, node), convert(node.body)]);
    case "IfStatement":
      return syntax(
        "other",
        node,
        [node.test, node.consequent, node.alternate].map((part) => orEmpty(part, node)),
        "if",
      );
    case "WhileStatement":
      return make("other", node, [node.test, node.body], "while");
    case "DoWhileStatement":
      return make("other", node, [node.body, node.test], "do");
    case "WithStatement":
      return make("other", node, [node.object, node.body], "with");
    case "ReturnStatement":
      return make("other", node, [node.argument], "return");
    case "ThrowStatement":
      return make("other", node, [node.argument], "throw");
    case "BreakStatement":
      return make("other", node, [], `break ${node.label?.name ?? ""}`);
    case "ContinueStatement":
      return make("other", node, [], `continue ${node.label?.name ?? ""}`);
    case "LabeledStatement":
      return make("other", node, [node.body], `${node.label.name}:`);
    case "TSEnumDeclaration":
      return syntax("declaration", node, [syntax("declarator", node, [convert(node.id), make("empty", node)])], "enum");
    case "TSModuleDeclaration":
      return make("namespace", node, [node.body], namespaceName(node.id));
    default:
      return undefined;
  }
}

function namespaceName(id: Node): string {
  return id.type === "TSQualifiedName" ? namespaceName(id.left) : (id as t.Identifier).name;
}

function moduleItem(node: Node): Outline | undefined {
  if (("importKind" in node && node.importKind === "type") || ("exportKind" in node && node.exportKind === "type")) {
    return undefined;
  }
  switch (node.type) {
    case "ImportDeclaration":
      return make("import", node, node.specifiers, node.source.value);
    case "ImportDefaultSpecifier":
      return make("imported", node, [node.local], "default");
    case "ImportNamespaceSpecifier":
      return make("imported", node, [node.local], "*");
    case "ImportSpecifier":
      return make("imported", node, [node.local], key(node.imported, false)!.text);
    case "TSImportEqualsDeclaration":
      if (node.moduleReference.type !== "TSExternalModuleReference") return undefined;
      return syntax("import", node, [make("imported", node, [node.id], "*")], node.moduleReference.expression.value);
    case "ExportNamedDeclaration":
      if (node.declaration) return convertExported("export", node, node.declaration);
      return make("export", node, node.source ? [] : node.specifiers);
    case "ExportAllDeclaration":
      return make("export", node);
    case "ExportSpecifier":
      return convert(node.local);
    case "ExportDefaultDeclaration":
      return convertExported("exportDefault", node, node.declaration);
    case "TSExportAssignment":
      return make("exportDefault", node, [node.expression]);
    default:
      return undefined;
  }
}

function convertExported(kind: SyntaxKind, node: Node, declaration: Node): Outline | undefined {
  const exported = convert(declaration);
  return exported && syntax(kind, node, [exported]);
}

/** Only the code inside JSX is outlined: its text and tags are no concern of the rules. */
function jsx(node: Node): Outline | undefined {
  switch (node.type) {
    case "JSXElement":
      return make(
        "other",
        node,
        [node.openingElement.name, ...node.openingElement.attributes, ...node.children],
        "jsx",
      );
    case "JSXFragment":
      return make("other", node, node.children, "jsx");
    case "JSXIdentifier":
      return /^[a-z]/.test(node.name) ? undefined : make("name", node, [], node.name);
    case "JSXAttribute":
      return node.value?.type === "StringLiteral" ? undefined : convert(node.value);
    case "JSXSpreadAttribute":
      return convert(node.argument);
    case "JSXExpressionContainer":
    case "JSXSpreadChild":
      return convert(node.expression);
    default:
      return undefined;
  }
}
