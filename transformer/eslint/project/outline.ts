import type { Rule, SourceCode } from "eslint";
import { type Syntax, type SyntaxKind, type Traits, syntax } from "../../rules/outline-types.js";

/** A node of ESTree, or of any parser's additions to it. */
export interface Node {
  type: string;
  range: [number, number];
  loc: NonNullable<Rule.Node["loc"]>;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the fields depend on the user's parser
  [field: string]: any;
}

export type Outline = Syntax<Node>;
type Maybe = Node | null | undefined;

/** Kinds whose children are these fields, each in its place even when it is absent. */
const fixed: Record<string, [kind: SyntaxKind, fields: string[], text?: string]> = {
  ThisExpression: ["this", []],
  Super: ["super", []],
  ExpressionStatement: ["statement", ["expression"]],
  VariableDeclarator: ["declarator", ["id", "init"]],
  SpreadElement: ["spread", ["argument"]],
  RestElement: ["spread", ["argument"]],
  AssignmentPattern: ["assign", ["left", "right"], "="],
  AssignmentExpression: ["assign", ["left", "right"]],
  BinaryExpression: ["operator", ["left", "right"]],
  LogicalExpression: ["operator", ["left", "right"]],
  UnaryExpression: ["operator", ["argument"]],
  UpdateExpression: ["operator", ["argument"]],
  ConditionalExpression: ["operator", ["test", "consequent", "alternate"], "?"],
  AwaitExpression: ["await", ["argument"]],
  YieldExpression: ["yield", ["argument"]],
  ImportExpression: ["dynamicImport", ["source"]],
  ForStatement: ["for", ["init", "test", "update", "body"], ";"],
  ForInStatement: ["for", ["left", "right", "body"], "in"],
  CatchClause: ["catch", ["param", "body"]],
  ReturnStatement: ["other", ["argument"], "return"],
  ThrowStatement: ["other", ["argument"], "throw"],
  IfStatement: ["other", ["test", "consequent", "alternate"], "if"],
  WhileStatement: ["other", ["test", "body"], "while"],
  DoWhileStatement: ["other", ["body", "test"], "do"],
  LabeledStatement: ["other", ["body"]],
  MetaProperty: ["other", []],
  TSExportAssignment: ["exportDefault", ["expression"], "="],
};

const TRANSPARENT =
  /^(Chain|Parenthesized|TS(As|Satisfies|NonNull|Instantiation))Expression$|^TSTypeAssertion$|^Decorator$/;

/** The rules' outline of what ESLint parsed. It has the compilers' shape, but not every detail that fingerprints need. */
export function outline(sourceCode: SourceCode): Outline {
  const program = sourceCode.ast as unknown as Node;
  return new Outliner(sourceCode.visitorKeys).make("file", program, program.body);
}

class Outliner {
  readonly #visitorKeys: SourceCode.VisitorKeys;

  constructor(visitorKeys: SourceCode.VisitorKeys) {
    this.#visitorKeys = visitorKeys;
  }

  make(kind: SyntaxKind, node: Node, children: Maybe[] = [], text?: string, traits?: Traits): Outline {
    return syntax(kind, node, children.map(this.#convert), text, traits);
  }

  readonly #convert = (node: Maybe): Outline | undefined => {
    if (!node || node.declare || node.importKind === "type" || node.exportKind === "type") return undefined;
    if (TRANSPARENT.test(node.type)) return this.#convert(node.expression);
    const shape = fixed[node.type];
    if (shape) {
      const children = shape[1].map((field) => this.#orEmpty(node[field], node));
      return syntax(shape[0], node, children, shape[2] ?? node.operator);
    }
    if (node.type.startsWith("TS")) return this.#typeScript(node);
    if (/^(Method|Property)Definition$|^(Accessor)?Property$/.test(node.type)) return this.#member(node);
    if (/^Export(Named|Default)Declaration$/.test(node.type)) return this.#export(node);
    return this.#expression(node) ?? this.#statement(node) ?? this.#other(node);
  };

  #orEmpty(child: Maybe, parent: Node): Outline {
    return this.#convert(child) ?? syntax("empty", parent);
  }

  #expression(node: Node): Outline | undefined {
    switch (node.type) {
      case "Identifier":
        return this.make("name", node, [], node.name);
      case "PrivateIdentifier":
        return this.make("private", node, [], `#${node.name}`);
      case "Literal":
        if (typeof node.value === "string") return this.make("string", node, [], node.value);
        return this.make("other", node, [], `${typeof node.value} ${node.value}`);
      case "TemplateLiteral": {
        const parts = node.quasis.flatMap((quasi: Node, index: number) => [quasi, node.expressions[index]]);
        return this.make("template", node, parts);
      }
      case "TemplateElement":
        return this.make("string", node, [], node.value.raw);
      case "ArrayExpression":
      case "ArrayPattern": {
        const elements = node.elements.map((element: Maybe) => this.#orEmpty(element, node));
        return syntax("array", node, elements);
      }
      case "ObjectExpression":
      case "ObjectPattern":
        return this.make("object", node, node.properties);
      case "SequenceExpression":
        return this.make("operator", node, node.expressions, ",");
      case "MemberExpression":
        return syntax("member", node, [this.#convert(node.object), this.#key(node.property, node.computed)]);
      case "CallExpression":
      case "NewExpression":
        return this.make(node.type === "NewExpression" ? "new" : "call", node, [node.callee, ...node.arguments]);
      case "FunctionDeclaration":
      case "FunctionExpression":
      case "ArrowFunctionExpression":
        return this.#function(node);
      case "ClassDeclaration":
      case "ClassExpression": {
        const head = [...(node.decorators ?? []).map(this.#convert), this.#orEmpty(node.superClass, node)];
        const traits = { declared: node.type === "ClassDeclaration" };
        return syntax("class", node, [...head, ...node.body.body.map(this.#convert)], node.id?.name, traits);
      }
      default:
        return undefined;
    }
  }

  #function(node: Node): Outline {
    const parameters = node.params.filter((parameter: Node) => parameter.name !== "this");
    const children = [this.make("parameters", node, parameters), this.#convert(node.body)];
    return syntax("function", node, children, node.id?.name, {
      async: node.async,
      generator: node.generator,
      arrow: node.type === "ArrowFunctionExpression",
      declared: node.type === "FunctionDeclaration",
    });
  }

  #key(node: Node, computed: boolean): Outline | undefined {
    if (node.type === "Literal") return this.make("string", node, [], String(node.value));
    return node.type === "Identifier" && !computed ? this.make("string", node, [], node.name) : this.#convert(node);
  }

  #member(node: Node): Outline | undefined {
    const [key, value] = [this.#key(node.key, node.computed), this.#orEmpty(node.value, node)];
    if (node.type === "Property" && !node.method && node.kind === "init") return syntax("property", node, [key, value]);
    const isMethod = node.type === "Property" || node.type === "MethodDefinition";
    // An overload's signature.
    if (isMethod && value.kind === "empty") return undefined;
    const decorators = [node, ...(isMethod ? node.value.params : [])].flatMap((part: Node) => part.decorators ?? []);
    const traits = { static: node.static, decorated: decorators.length > 0 };
    return syntax(
      isMethod ? "method" : "field",
      node,
      [key, value, ...decorators.map(this.#convert)],
      node.kind,
      traits,
    );
  }

  #statement(node: Node): Outline | undefined {
    switch (node.type) {
      case "BlockStatement":
        return this.make("block", node, node.body);
      case "StaticBlock":
        return syntax("staticBlock", node, [this.make("block", node, node.body)]);
      case "VariableDeclaration":
        return this.make("declaration", node, node.declarations, node.kind);
      case "ForOfStatement":
        return this.make("for", node, [node.left, node.right, node.body], node.await ? "await" : "of");
      case "TryStatement": {
        const finalizer = node.finalizer ? this.make("finally", node, [node.finalizer]) : undefined;
        return syntax("other", node, [this.#convert(node.block), this.#convert(node.handler), finalizer], "try");
      }
      case "BreakStatement":
        return this.make("other", node, [], `break ${node.label?.name ?? ""}`);
      case "ContinueStatement":
        return this.make("other", node, [], `continue ${node.label?.name ?? ""}`);
      case "SwitchStatement":
        return this.make("switch", node, [node.discriminant, ...node.cases]);
      case "SwitchCase":
        return syntax("case", node, [this.#orEmpty(node.test, node), ...node.consequent.map(this.#convert)]);
      case "ImportDeclaration":
        return this.make("import", node, node.specifiers, node.source.value);
      case "ImportDefaultSpecifier":
        return this.make("imported", node, [node.local], "default");
      case "ImportNamespaceSpecifier":
        return this.make("imported", node, [node.local], "*");
      case "ImportSpecifier":
        return this.make("imported", node, [node.local], node.imported.name ?? node.imported.value);
      case "ExportSpecifier":
        return this.#convert(node.local);
      default:
        return undefined;
    }
  }

  #export(node: Node): Outline | undefined {
    if (!node.declaration) return this.make("export", node, node.source ? [] : node.specifiers);
    const exported = this.#convert(node.declaration);
    return exported && syntax(node.type === "ExportDefaultDeclaration" ? "exportDefault" : "export", node, [exported]);
  }

  /** The few nodes of TypeScript that are more than types. */
  #typeScript(node: Node): Outline | undefined {
    switch (node.type) {
      case "TSParameterProperty":
        return this.#convert(node.parameter);
      case "TSEnumDeclaration": {
        const declarator = syntax("declarator", node, [this.#convert(node.id), syntax("empty", node)]);
        return syntax("declaration", node, [declarator], "enum");
      }
      case "TSModuleDeclaration": {
        let id: Node = node.id;
        while (id.left) id = id.left;
        return this.make("namespace", node, [node.body], id.name);
      }
      case "TSModuleBlock":
        return this.make("block", node, node.body);
      case "TSImportEqualsDeclaration": {
        const specifier: string | undefined = node.moduleReference.expression?.value;
        return specifier ? syntax("import", node, [this.make("imported", node, [node.id], "*")], specifier) : undefined;
      }
      default:
        return undefined;
    }
  }

  #other(node: Node): Outline {
    const children = (this.#visitorKeys[node.type] ?? []).flatMap((field) => node[field] as Maybe | Maybe[]);
    return this.make("other", node, children, node.type);
  }
}
