import { existsSync } from "node:fs";
import { ConfigCode } from "../config-code.js";
import { EditedFile, findScript, type Outcome } from "../edited-file.js";
import type { Manifest } from "../manifest.js";
import { workflowImports } from "./workflow-imports.js";

const FRESH = `import perdure from "perdure/vite";\n\nexport default { plugins: [perdure()] };\n`;

export function setUpVite(): Outcome[] {
  return [addPlugin(findScript("vite.config") ?? "vite.config.mjs")];
}

/** With no file of its own, Vitest reads Vite's. */
export function setUpVitest(): Outcome[] {
  const own = findScript("vitest.config");
  return own || !findScript("vite.config") ? [addPlugin(own ?? "vitest.config.mjs")] : [];
}

export function setUpSvelteKit(manifest: Manifest): Outcome[] {
  return [...setUpVite(), setUpHooks(manifest)];
}

function addPlugin(path: string): Outcome {
  const file = new EditedFile(path);
  if (file.text === undefined) return { file, text: FRESH, summary: "created" };
  if (/["']perdure\/vite["']/.test(file.text)) return { file, summary: "already set up" };
  const code = ConfigCode.parse(file.text);
  if (!code?.object || code.usesOurName || !code.prependTo(code.object, "plugins", "perdure()")) {
    return { file, summary: 'left alone. Import perdure from "perdure/vite" in it, and add perdure() to plugins' };
  }
  code.addImport("perdure", "perdure/vite", ".default");
  return { file, text: code.text, summary: "added perdure()" };
}

function setUpHooks({ dependencies }: Manifest): Outcome {
  const stem = "src/hooks.server";
  const file = new EditedFile(findScript(stem) ?? `${stem}.${existsSync("tsconfig.json") ? "ts" : "js"}`);
  if (file.text !== undefined) {
    const advice = "left alone. Import your workflows in it, and call launch() in init()";
    return { file, summary: /["']perdure["']/.test(file.text) ? "already set up" : advice };
  }
  const isOld = /^\D*[12]\b/.test(dependencies["@sveltejs/kit"]!);
  const text = `import { building } from "$app/${isOld ? "environment" : "env"}";
import { launch, shutdown } from "perdure";
${workflowImports("src", (specifier) => `import "${specifier}";`).join("\n")}

export async function init() {
  if (building) return;
  await launch();
  process.once("sveltekit:shutdown", () => void shutdown());
}
`;
  return { file, text, summary: "created, to launch as the server starts. It must import your workflows" };
}
