import { existsSync } from "node:fs";
import { ConfigCode } from "../config-code.js";
import { EditedFile, findScript, type Outcome } from "../edited-file.js";
import { workflowImports } from "./workflow-imports.js";

const FRESH = `import { withPerdure } from "perdure/next";\n\nexport default withPerdure({});\n`;

export function setUpNext(): Outcome[] {
  return [setUpConfig(), setUpInstrumentation()];
}

function setUpConfig(): Outcome {
  const file = new EditedFile(findScript("next.config") ?? "next.config.mjs");
  if (file.text === undefined) return { file, text: FRESH, summary: "created" };
  if (/["']perdure\/next["']/.test(file.text)) return { file, summary: "already set up" };
  const code = ConfigCode.parse(file.text);
  const exported = code?.exported;
  if (!code || !exported || exported.type.endsWith("Declaration")) {
    return { file, summary: 'left alone. Wrap its configuration in withPerdure, from "perdure/next"' };
  }
  code.replace(exported, `withPerdure(${code.textOf(exported)})`);
  code.addImport("{ withPerdure }", "perdure/next");
  return { file, text: code.text, summary: "added withPerdure" };
}

function setUpInstrumentation(): Outcome {
  const folder = existsSync("src/app") || existsSync("src/pages") ? "src/" : "";
  const stem = `${folder}instrumentation`;
  const file = new EditedFile(findScript(stem) ?? `${stem}.${existsSync("tsconfig.json") ? "ts" : "js"}`);
  if (file.text !== undefined) {
    const advice = "left alone. In register(), under Node.js, import your workflows and call launch()";
    return { file, summary: /["']perdure["']/.test(file.text) ? "already set up" : advice };
  }
  const imports = workflowImports(folder || ".", (specifier) => `await import("${specifier}");`);
  const text = `export async function register() {
  if (process.env.NEXT_RUNTIME === "nodejs") {
    ${imports.join("\n    ")}
    const { launch } = await import("perdure");
    await launch();
  }
}
`;
  return { file, text, summary: "created, to launch as the server starts. It must import your workflows" };
}
