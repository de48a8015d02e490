// Runs a program as a user would: from files, through the loader, on a SQLite file, in processes that get SIGKILL.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { EARLY_UUID } from "./features/hazards.js";
import { type Observation, takeAudit } from "./ledger.js";
import { ENVIRONMENTS } from "./machine.js";
import { fixtures, type Program } from "./program.js";
import type { Subject } from "./subject.js";

/** The process dies in the bank's calls of these numbers, once each. */
export async function runInProcesses(subject: Subject, program: Program, strict: boolean, killAt: number[]) {
  const folder = mkdtempSync(join(tmpdir(), "perdure-law-"));
  try {
    install(folder, subject, program);
    const { messages, unit, hazard } = program;
    const settings = JSON.stringify({ messages, unit, strict, killAt });
    const preloads = [...(hazard === EARLY_UUID ? ["uuid"] : []), "perdure/register"];
    let kills = 0;
    while (await isKilled(folder, preloads, settings, ENVIRONMENTS[hazard && kills > 0 ? 1 : 0])) kills++;
    const read = (name: string) => {
      const text = existsSync(join(folder, name)) ? readFileSync(join(folder, name), "utf8") : "";
      return text.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
    };
    const postings = [...read("postings.jsonl"), ...takeAudit(join(folder, "audit.txt"))];
    const run: Observation = { ...read("ending.jsonl")[0], postings, notices: read("notices.jsonl"), startedAt: 0 };
    return { ...run, kills };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function install(folder: string, subject: Subject, program: Program) {
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(subject.folder, join(folder, "node_modules/perdure"));
  for (const name of ["dayjs", "lodash", "luxon", "uuid"]) {
    symlinkSync(dirname(subject.require.resolve(`${name}/package.json`)), join(folder, "node_modules", name));
  }
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  for (const name of ["main.js", "bank.js"]) {
    writeFileSync(join(folder, name), readFileSync(new URL(`process/${name}`, import.meta.url)));
  }
  for (const [name, text] of [...fixtures, ...program.files]) {
    // A release from before `shield` has no way to say it.
    const lacksShield = !("shield" in subject.perdure) && text.includes("shield(");
    const source = lacksShield ? `${text.replace(/\bshield(, | (?=}))/, "")}const shield = (work) => work();` : text;
    writeFileSync(join(folder, name), source);
  }
}

function isKilled(folder: string, preloads: string[], settings: string, environment: object) {
  const options = { cwd: folder, env: { ...process.env, ...environment, LAW_SETTINGS: settings } };
  return new Promise<boolean>((resolve, reject) =>
    execFile(process.execPath, [...preloads.map((name) => `--import=${name}`), "main.js"], options, (error) =>
      error && error.signal !== "SIGKILL" ? reject(error) : resolve(error !== null),
    ),
  );
}
