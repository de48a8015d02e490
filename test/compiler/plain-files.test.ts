import { transformSync } from "esbuild";
import * as perdure from "perdure";
import ts from "typescript";
import { describe, expect, onTestFinished, test } from "vitest";
import transformer from "../../transformer/typescript/index.js";
import { Project, printed, register } from "./project.js";

const transpile = (source: string, compilerOptions: ts.CompilerOptions, before = []) =>
  ts.transpileModule(source, { fileName: "app.ts", compilerOptions, transformers: { before } }).outputText;

describe("a function that a compiler without the plugin has built", () => {
  const source = `async function checkout(order: string): Promise<string> {\n  "use workflow";\n  return order;\n}`;

  test.each([
    ["tsc", () => transpile(source, { target: ts.ScriptTarget.ES2023 })],
    ["tsc with no async functions", () => transpile(source, { target: ts.ScriptTarget.ES2015 })],
    ["esbuild, as in tsx", () => transformSync(source, { loader: "ts", keepNames: true, minifyWhitespace: true }).code],
  ])("is refused by start and configure, with how to set the plugin up: %s", async (_, build) => {
    const checkout = new Function(`${build()}; return checkout;`)();
    const message = expect.stringMatching(/"checkout".*Vitest.*perdure\/vite/);
    await expect(perdure.start(checkout, ["a"])).rejects.toMatchObject({ code: "NOT_COMPILED", message });
    expect(() => perdure.configure(checkout, {})).toThrow(expect.objectContaining({ code: "NOT_COMPILED", message }));
  });
});

describe.each(["module", "commonjs"])("files with no imports, and a shebang, a BOM or CRLF, run as %s", (type) => {
  const flow = (name: string) => `async function ${name}() {\n  "use workflow";\n  return \`${name}\n\`;\n}
${name}().then((text) => console.log(JSON.stringify(text)));\n`;
  const sources = {
    shebang: `#!/usr/bin/env node\n${flow("shebang")}`,
    mark: `\ufeff${flow("mark")}`,
    crlf: flow("crlf").replaceAll("\n", "\r\n"),
    all: `\ufeff#!/usr/bin/env node\n${flow("all")}`.replaceAll("\n", "\r\n"),
  };
  const names = Object.keys(sources);

  async function expectToRun(files: string[][], flags: string[]) {
    const main = names.map((name) => (type === "module" ? `import "./${name}.js";` : `require("./${name}.js");`));
    const app = new Project({ "package.json": { type }, "main.js": main.join("\n"), ...Object.fromEntries(files) });
    onTestFinished(() => app.remove());
    const lines = printed(await app.link("recorder").node([...flags, "main.js"]));
    const { sites } = lines.pop() as { sites: string[] };
    expect(lines).toEqual(names.map((name) => `${name}\n`));
    expect(sites.map((site) => site.replace(/^\w+\.ts/, "")).sort()).toEqual([
      ":1 workflow crlf",
      ":1 workflow mark",
      ":2 workflow all",
      ":2 workflow shebang",
    ]);
  }

  test("through TypeScript", () => {
    const module = type === "module" ? ts.ModuleKind.ES2022 : ts.ModuleKind.CommonJS;
    // TypeScript takes the mark off as it reads a file.
    const build = (source: string) =>
      transpile(source.replace(/^\ufeff/, ""), { target: ts.ScriptTarget.ES2023, module }, [transformer()]);
    return expectToRun(
      Object.entries(sources).map(([name, source]) => [`${name}.js`, build(source)]),
      [],
    );
  });

  test("through the loader", () =>
    expectToRun(
      Object.entries(sources).map(([name, source]) => [`${name}.ts`, source]),
      ["--import", register],
    ));
});
