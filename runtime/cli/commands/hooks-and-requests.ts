import { asking } from "../../api/messaging/queries.js";
import { requesting } from "../../api/messaging/requests.js";
import { type ResumeHookOptions, sendToHook } from "../../api/messaging/resume-hook.js";
import { meantId } from "../../api/runs/pasted-ids.js";
import { type Call, callStore } from "../../api/store-calls.js";
import { PerdureError } from "../../base/errors.js";
import { preview } from "../../codec/index.js";
import type { Outcome } from "../../store/records.js";
import type { StoreFlags } from "../flags.js";
import { asClient } from "../open-store.js";
import { answer, note, printJson } from "../output.js";
import { parseArgument, readArguments, readValue } from "../read-input.js";
import { cutShort, thrown } from "../text-formats.js";

interface Flags extends StoreFlags, ResumeHookOptions {
  input?: string;
  timeout?: number;
}

export async function hook(token: string, word: string | undefined, flags: Flags): Promise<void> {
  const { input, idempotencyKey, keepFor } = flags;
  if ((word === undefined) === (input === undefined)) {
    throw new PerdureError("INVALID_ARGUMENT", "Give either a value or --input.");
  }
  const value = input === undefined ? parseArgument(word!, "The value") : await readValue(input);
  let unchecked = false;
  await asClient(flags, () => sendToHook(token, value, { idempotencyKey, keepFor }, () => (unchecked = true)));
  if (unchecked) note("No worker could apply the hook's schema. The run drops the value if it does not fit.");
  answer(flags, { token }, "The value is stored.");
}

export async function request(typed: string, name: string, words: string[], flags: Flags): Promise<void> {
  const { idempotencyKey, timeout } = flags;
  const args = await readArguments(words, flags.input);
  await report(typed, flags, (id) => requesting(name, id, args, { idempotencyKey, timeout }).ask);
}

export async function query(typed: string, name: string, words: string[], flags: Flags): Promise<void> {
  const args = await readArguments(words, flags.input);
  await report(typed, flags, (id) => asking(name, id, args, { timeout: flags.timeout }));
}

/** The answer is previewed, since the CLI has none of the user's classes. */
async function report(
  typed: string,
  flags: Flags,
  ask: (id: string) => (call: Call) => Promise<Outcome>,
): Promise<void> {
  const { ok, payload } = await asClient(flags, async ({ store }) =>
    callStore("ask", ask(await meantId(store, typed))),
  );
  const shown = preview(payload);
  process.exitCode = ok ? 0 : 1;
  if (flags.json) printJson(ok ? { result: shown } : { error: shown });
  else if (!ok) note(cutShort(thrown(shown)));
  else if (shown !== "[undefined]") printJson(shown);
}
