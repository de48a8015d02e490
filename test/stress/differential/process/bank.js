// The bank of a program that runs in real processes. It keeps its postings in a file, and kills the process on cue.
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

const { killAt, unit } = JSON.parse(process.env.LAW_SETTINGS);
let posted = existsSync("postings.jsonl") ? readFileSync("postings.jsonl", "utf8").split("\n").length - 1 : 0;

export const bank = {
  async post(kind, label, values, key) {
    const details = JSON.stringify(values);
    appendFileSync("postings.jsonl", `${JSON.stringify({ kind, label, details, key, at: 0 })}\n`);
    if (killAt.includes(posted++)) process.kill(process.pid, "SIGKILL");
    await setTimeout(1);
    return { kind, label, details: JSON.parse(details) };
  },
  async acknowledge(attempt) {
    if (attempt === 1) throw new Error("The connection was reset");
  },
  pause: () => setTimeout(50),
  retryDelay: unit,
  auditFile: "audit.txt",
};
