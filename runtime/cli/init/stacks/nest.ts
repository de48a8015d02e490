import type { ObjectExpression } from "@babel/types";
import { parseJson } from "../../read-input.js";
import { ConfigCode, nameOf } from "../config-code.js";
import { EditedFile, type Outcome } from "../edited-file.js";
import { setJson } from "../json-edits.js";

interface NestCli {
  sourceRoot?: string;
  compilerOptions?: { builder?: string | { type?: string }; plugins?: (string | { name?: string })[] };
}

const PLUGIN = "perdure/nest";

export function setUpNest(): Outcome[] {
  const file = new EditedFile("nest-cli.json");
  const config = (parseJson(file.text!, file.path, "Correct it, and run this again.") ?? {}) as NestCli;
  return [setUpPlugin(file, config), setUpModule(new EditedFile(`${config.sourceRoot ?? "src"}/app.module.ts`))];
}

function setUpPlugin(file: EditedFile, { compilerOptions: { builder, plugins = [] } = {} }: NestCli): Outcome {
  const type = typeof builder === "object" ? builder.type : builder;
  if (type === "swc" || type === "rspack") {
    return { file, summary: `left alone, since ${type} runs no plugin. Start with: node --import perdure/register` };
  }
  const names = plugins.map((plugin) => (typeof plugin === "string" ? plugin : plugin.name));
  if (names.includes(PLUGIN)) return { file, summary: "already set up" };
  return {
    file,
    text: setJson(file.text!, ["compilerOptions", "plugins"], [...plugins, PLUGIN]),
    summary: `added ${PLUGIN}`,
  };
}

function setUpModule(file: EditedFile): Outcome {
  if (file.text?.includes("PerdureModule")) return { file, summary: "already set up" };
  const code = file.text === undefined ? undefined : ConfigCode.parse(file.text);
  const metadata = code && moduleMetadata(code);
  if (!metadata || !code.prependTo(metadata, "imports", "PerdureModule.forRoot()")) {
    return { file, summary: `left alone. Import PerdureModule.forRoot(), from "${PLUGIN}", in your root module` };
  }
  code.addImport("{ PerdureModule }", PLUGIN);
  return { file, text: code.text, summary: "added PerdureModule" };
}

function moduleMetadata({ program }: ConfigCode): ObjectExpression | undefined {
  for (const statement of program.body) {
    const declared = statement.type === "ExportNamedDeclaration" ? statement.declaration : undefined;
    for (const { expression } of (declared?.type === "ClassDeclaration" && declared.decorators) || []) {
      const [metadata] =
        expression.type === "CallExpression" && nameOf(expression.callee) === "Module" ? expression.arguments : [];
      if (metadata?.type === "ObjectExpression") return metadata;
    }
  }
  return undefined;
}
