// Libraries that this repository does not depend on, installed from the registry into temporary folders.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { AT_HAND, type LibraryName } from "./libraries.js";

const SCHEMA = `
generator client {
  provider            = "prisma-client"
  output              = "generated"
  engineType          = "client"
  moduleFormat        = "esm"
  importFileExtension = "ts"
}
datasource db {
  provider = "postgresql"
  URL
}
model Account {
  id      String @id
  inCents BigInt @map("in_cents")
  @@map("accounts")
}`;

/** The generated client is TypeScript. */
const BUNDLE = { bundle: true, format: "esm", platform: "node", packages: "external" } as const;

export const prisma = (major: number) =>
  ["prisma", "@prisma/client", "@prisma/adapter-pg"].map((name) => `${name}@${major}`);
const OLDER = ["drizzle-orm@0.36", "kysely@0.27", "knex@2", "postgres@3", "pg@8", "pg-query-stream@4"];

/** Every library, and the oldest version of each that the manual names. */
export const VERSIONS: { title: string; name: LibraryName; packages?: string[] }[] = [
  ...AT_HAND.map((name) => ({ title: name, name })),
  { title: "Prisma", name: "Prisma", packages: prisma(7) },
  ...AT_HAND.map((name) => ({ title: `older ${name}`, name, packages: OLDER })),
  { title: "older Prisma", name: "Prisma", packages: prisma(6) },
  { title: "newer Kysely", name: "Kysely", packages: ["kysely@0.29", "pg@8", "pg-cursor@2"] },
];

/** Gives the folder, for `loaderFor`. It is kept for a day's later runs. */
export async function install(packages: string[]): Promise<string> {
  const hash = createHash("sha256").update(`${packages} ${SCHEMA} ${new Date().toDateString()}`).digest("hex");
  const folder = join(tmpdir(), `perdure-libraries-${hash.slice(0, 12)}`);
  const write = (name: string, text: string) => writeFileSync(join(folder, name), text);
  if (existsSync(join(folder, "node_modules/load.mjs"))) return folder;
  mkdirSync(folder, { recursive: true });
  write("package.json", '{ "type": "module" }');
  // Generating a client needs no engine, but Prisma would download one unless it is given a path.
  const engines = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, PRISMA_QUERY_ENGINE_LIBRARY: process.execPath };
  const env = { ...process.env, ...engines, CHECKPOINT_DISABLE: "1" };
  const run = (command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd: folder, env });
  await run("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", ...packages);
  if (packages[0].startsWith("prisma@")) {
    write("schema.prisma", SCHEMA.replace("URL", packages[0] === "prisma@6" ? 'url = env("DATABASE_URL")' : ""));
    await run(process.execPath, "node_modules/prisma/build/index.js", "generate");
    await build({ entryPoints: [join(folder, "generated/client.ts")], outdir: folder, ...BUNDLE });
  }
  // Vitest leaves what is in node_modules to Node. Its own import() would give the version that it has met first.
  write("node_modules/load.mjs", 'export default (name) => import(name.replace(/^\\./, ".."));');
  return folder;
}
