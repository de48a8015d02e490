// Edits a configuration that is written as code, by its text, so that all else in the file stays as it is.
import { parse } from "@babel/parser";
import type { Node, ObjectExpression, ObjectProperty, Program } from "@babel/types";

export class ConfigCode {
  private readonly edits: { from: number; to: number; text: string }[] = [];

  private constructor(
    readonly source: string,
    readonly program: Program,
  ) {}

  /** Undefined if it does not parse. */
  static parse(source: string): ConfigCode | undefined {
    try {
      const { program } = parse(source, {
        sourceType: "unambiguous",
        plugins: ["typescript", "decorators-legacy"],
        allowAwaitOutsideFunction: true,
        // Inside the parentheses of a JSDoc cast, a comma would replace the config before it.
        createParenthesizedExpressions: true,
      });
      return new ConfigCode(source, program);
    } catch {
      return undefined;
    }
  }

  /** The source with the edits so far. */
  get text(): string {
    const latestFirst = this.edits.toSorted((a, b) => a.from - b.from).reverse();
    return latestFirst.reduce((all, { from, to, text }) => all.slice(0, from) + text + all.slice(to), this.source);
  }

  get exported(): Node | undefined {
    for (const statement of this.program.body) {
      if (statement.type === "ExportDefaultDeclaration") return statement.declaration;
      if (statement.type !== "ExpressionStatement" || statement.expression.type !== "AssignmentExpression") continue;
      if (nameOf(statement.expression.left) === "module.exports") return statement.expression.right;
    }
    return undefined;
  }

  /** What an expression is, past casts and the file's own variables. */
  valueOf(node: Node | null | undefined): Node | undefined {
    switch (node?.type) {
      case "ParenthesizedExpression":
      case "TSSatisfiesExpression":
      case "TSAsExpression":
        return this.valueOf(node.expression);
      case "Identifier": {
        const variables = this.program.body.flatMap((one) =>
          one.type === "VariableDeclaration" ? one.declarations : [],
        );
        const value = variables.find(({ id }) => nameOf(id) === node.name)?.init;
        return value?.type === "Identifier" ? undefined : this.valueOf(value);
      }
      default:
        return node ?? undefined;
    }
  }

  /** The object that the file exports, through `defineConfig` too. Not one with a spread, which could hold anything. */
  get object(): ObjectExpression | undefined {
    let node = this.valueOf(this.exported);
    if (node?.type === "CallExpression" && nameOf(node.callee) === "defineConfig")
      node = this.valueOf(node.arguments[0]);
    if (node?.type === "ArrowFunctionExpression") node = this.valueOf(node.body);
    return node?.type === "ObjectExpression" && !node.properties.some(({ type }) => type === "SpreadElement")
      ? node
      : undefined;
  }

  textOf(node: Node): string {
    return this.source.slice(node.start!, node.end!);
  }

  replace(node: Node, text: string): void {
    this.edits.push({ from: node.start!, to: node.end!, text });
  }

  insert(at: number, text: string): void {
    this.edits.push({ from: at, to: at, text });
  }

  /** Puts an item first in an array or an object, laid out as the one that was first. */
  prepend(list: Node, item: string): void {
    const gap = /^\s*/.exec(this.source.slice(list.start! + 1))![0];
    const isEmpty = list.start! + 1 + gap.length === list.end! - 1;
    const padding = list.type === "ObjectExpression" && gap === "" ? " " : "";
    this.insert(list.start! + 1, isEmpty ? `${padding}${item}${padding}` : `${gap}${item},${gap === "" ? " " : ""}`);
  }

  /** Puts an item first in an object's list, which is made if there is none. False if that is not plainly a list. */
  prependTo(object: ObjectExpression, key: string, item: string): boolean {
    const property = propertyOf(object, key);
    const list = this.valueOf(property?.value);
    if (!property) this.prepend(object, `${key}: [${item}]`);
    else if (list?.type === "ArrayExpression") this.prepend(list, item);
    return !property || list?.type === "ArrayExpression";
  }

  /** `binding` is a name, or names in braces. `member` is what follows `require(…)`. */
  addImport(binding: string, module: string, member = ""): void {
    const { body, directives, sourceType } = this.program;
    const top = this.source.startsWith("#!") ? this.source.indexOf("\n") + 1 : 0;
    // A comment above the first import is the file's, such as @ts-check. Above anything else it is that statement's.
    const at = body[0]!.type === "ImportDeclaration" || directives.length > 0 ? body[0]!.start! : top;
    const line =
      sourceType === "module"
        ? `import ${binding} from "${module}";`
        : `const ${binding} = require("${module}")${member};`;
    this.insert(at, `${line}\n`);
  }

  /** Whether the file has a variable `perdure` of its own. */
  get usesOurName(): boolean {
    return /(?<![\w./-])perdure\s*(?:=|from\b)/.test(this.source);
  }
}

export function propertyOf({ properties }: ObjectExpression, key: string): ObjectProperty | undefined {
  return properties.find(
    (one): one is ObjectProperty =>
      one.type === "ObjectProperty" && (one.key.type === "StringLiteral" ? one.key.value : nameOf(one.key)) === key,
  );
}

export function nameOf(node: Node): string {
  if (node.type === "MemberExpression") return `${nameOf(node.object)}.${nameOf(node.property)}`;
  return node.type === "Identifier" ? node.name : "";
}
