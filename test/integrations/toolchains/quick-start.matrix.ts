// The README's quick start, as written, in empty folders.
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Project, root } from "../../compiler/project.js";
import { snippets } from "../../package/snippets.js";

const PLACEHOLDER = "<git URL or tarball>";
const commands = snippets("README.md", "sh").map(({ code }) => code);
const install = commands.find((code) => code.includes(PLACEHOLDER))!;
const launch = commands.find((code) => code.includes("npx tspc"))!;

const packed = new Project();
const sources = { git: `git+${pathToFileURL(root).href}`, tarball: "" };

beforeAll(async () => {
  const { stdout } = await packed.run("npm", ["pack", "--silent", root]);
  sources.tarball = packed.path(stdout.trim().split("\n").at(-1)!);
});
afterAll(() => packed.remove());

describe.each(["tarball", "git"] as const)("installed from a %s", (source) => {
  test.each(["module", "commonjs"])("the quick start works in a %s project", async (type) => {
    const project = new Project({
      "package.json": { type },
      "src/main.ts": snippets("README.md", "ts")[0].code,
      "tsconfig.json": snippets("README.md", "json")[0].code,
    });
    onTestFinished(() => project.remove());
    const installed = await project.run("sh", ["-ec", install.replace(PLACEHOLDER, '"$SOURCE"')], {
      SOURCE: sources[source],
    });
    expect(installed.status, installed.stderr).toBe(0);
    expect(await project.run("sh", ["-ec", launch])).toEqual({
      status: 0,
      stdout: expect.stringMatching(/^charging 4200 with key [\da-f-]{36}\n\{ paid: 4200 \}\n$/),
      stderr: "",
    });
  });
});
