// Compares the public types with the reports in reports/. With --update, rewrites the reports.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { CompilerState, Extractor, ExtractorConfig } from "@microsoft/api-extractor";

const root = fileURLToPath(new URL("../..", import.meta.url));
const { exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const entries = [".", "./compiled", "./testing", "./dashboard", "./webhooks", "./nest", "./ai"].map((entry) => ({
  name: entry === "." ? "perdure" : entry.slice(2),
  types: join(root, exports[entry].replace(/\.js$/, ".d.ts")),
}));

const silent = { default: { logLevel: "none" } };
let compilerState;
for (const { name, types } of entries) {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, "package.json"),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: types,
      newlineKind: "lf",
      compiler: {
        overrideTsconfig: {
          compilerOptions: { target: "es2023", module: "nodenext", types: ["node"] },
          files: [types],
        },
        skipLibCheck: true,
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: join(root, "test/package/reports"),
        reportTempFolder: join(root, "node_modules/.cache/api-reports"),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  compilerState ??= CompilerState.create(config, { additionalEntryPoints: entries.map((entry) => entry.types) });
  const { succeeded } = Extractor.invoke(config, { localBuild: process.argv.includes("--update"), compilerState });
  if (succeeded) continue;
  console.error(
    `The API of ${name} has changed. If that is meant, and breaks no user's program, run \`npm run api -- --update\`.`,
  );
  process.exitCode = 1;
}
