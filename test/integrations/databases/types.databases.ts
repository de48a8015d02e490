import { cpSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Project, root } from "../../compiler/project.js";
import { install, prisma } from "./install.js";

test("each library's transaction has its own type", async () => {
  const folder = await install(prisma(7));
  const compilerOptions = {
    ...{ target: "es2023", module: "nodenext", strict: true, skipLibCheck: true, types: ["node"] },
    ...{ noEmit: true, allowImportingTsExtensions: true },
  };
  const types = readFileSync(new URL("types.ts", import.meta.url), "utf8");
  const project = new Project({ "types.ts": types, "tsconfig.json": { compilerOptions } }).link("real");
  onTestFinished(() => project.remove());
  cpSync(join(folder, "generated"), project.path("generated"), { recursive: true });
  symlinkSync(join(folder, "node_modules/@prisma"), project.path("node_modules/@prisma"));
  for (const name of readdirSync(join(root, "node_modules")))
    symlinkSync(join(root, "node_modules", name), project.path(`node_modules/${name}`));
  const outcome = await project.node([join(root, "node_modules/typescript/bin/tsc")]);
  expect(outcome).toEqual({ status: 0, stdout: "", stderr: "" });
});
