#!/usr/bin/env node
import { CommanderError } from "commander";
import { escapeControls } from "../base/argument-checks.js";
import { flush, note, withoutTypedPasswords } from "./output.js";
import { program } from "./program.js";
import { inCommandWords } from "./text-formats.js";

/** 1 is for an answer that is no: a check that found something, a run that failed. */
const NOT_CARRIED_OUT = 2;

try {
  await program().parseAsync();
} catch (error) {
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : NOT_CARRIED_OUT;
  if (!(error instanceof CommanderError)) report(error);
}
await flush();
// A module that was loaded may have left servers and timers behind.
process.exit();

function report(error: unknown): void {
  const message = error instanceof Error ? error.message : String(error);
  note(
    `perdure: ${inCommandWords(message)
      .trim()
      .replace(/\s*\n\s*/g, " ")}`,
  );
  if (process.env.PERDURE_DEBUG) console.error("%s", escapeControls(withoutTypedPasswords(stacks(error))));
}

function stacks(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause === undefined ? `${error.stack}` : `${error.stack}\nCaused by ${stacks(error.cause)}`;
}
