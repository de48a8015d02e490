import { existsSync } from "node:fs";
import type { Node, ObjectExpression } from "@babel/types";
import { ConfigCode, propertyOf } from "../config-code.js";
import { EditedFile, findScript, type Outcome } from "../edited-file.js";
import type { Manifest } from "../manifest.js";

export const JEST_CONFIG = "jest.config";

const FRESH = `export default { preset: "perdure" };\n`;
const ADVICE = 'left alone. Set the preset of Jest to "perdure", as docs/frameworks.md in the package shows';
const DONE = 'set the preset of Jest to "perdure"';
/** Those that compile scripts, and are known to work behind perdure's. */
const TRANSFORMERS = ["ts-jest", "@swc/jest", "babel-jest"];
/** Makes JSON a module. */
const EXPORT = "export default ";

export function setUpJest(manifest: Manifest): Outcome[] {
  if (manifest.fields.jest !== undefined) {
    const { text, summary } = withPreset(manifest.text, true, "jest");
    manifest.change(text, summary);
    return [];
  }
  const json = `${JEST_CONFIG}.json`;
  const file = new EditedFile(findScript(JEST_CONFIG) ?? (existsSync(json) ? json : `${JEST_CONFIG}.mjs`));
  return [
    {
      file,
      ...(file.text === undefined ? { text: FRESH, summary: "created" } : withPreset(file.text, file.path === json)),
    },
  ];
}

function withPreset(source: string, isJson: boolean, key?: string): { text?: string; summary: string } {
  const code = ConfigCode.parse(isJson ? EXPORT + source : source);
  const config = key === undefined ? code?.object : code?.object && propertyOf(code.object, key)?.value;
  if (!code || config?.type !== "ObjectExpression") return { summary: ADVICE };
  const preset = propertyOf(config, "preset")?.value;
  if (stringIn(preset) === "perdure") return { summary: "already set up" };
  if ((preset && stringIn(preset) !== "ts-jest") || propertyOf(config, "transformIgnorePatterns"))
    return { summary: ADVICE };
  const name = (text: string): string => (isJson ? `"${text}"` : text);
  if (!wrapTransformers(code, config, name)) return { summary: ADVICE };
  if (preset) code.replace(preset, '"perdure"');
  else code.prepend(config, `${name("preset")}: "perdure"`);
  return { text: isJson ? code.text.slice(EXPORT.length) : code.text, summary: DONE };
}

/** The project's own `transform` comes before the preset's. False if it can't be read. */
function wrapTransformers(code: ConfigCode, config: ObjectExpression, name: (key: string) => string): boolean {
  const transform = propertyOf(config, "transform")?.value;
  if (transform?.type !== "ObjectExpression") return transform === undefined;
  for (const entry of transform.properties) {
    if (entry.type !== "ObjectProperty") return false;
    const [transformer, options] = entry.value.type === "ArrayExpression" ? entry.value.elements : [entry.value];
    if (!TRANSFORMERS.includes(stringIn(transformer) ?? "")) continue;
    const own = options ? `, ${name("options")}: ${code.textOf(options)}` : "";
    code.replace(entry.value, `["perdure/jest", { ${name("transformer")}: ${code.textOf(transformer!)}${own} }]`);
  }
  return true;
}

function stringIn(node: Node | null | undefined): string | undefined {
  return node?.type === "StringLiteral" ? node.value : undefined;
}
