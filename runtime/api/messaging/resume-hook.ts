import { checkName, checkOptions, quote } from "../../base/argument-checks.js";
import { type Duration, toMilliseconds } from "../../base/duration.js";
import { PerdureError } from "../../base/errors.js";
import { isRequest } from "../../codec/http-messages.js";
import { encode } from "../../codec/index.js";
import { deriveUuid } from "../../engine/replay/derived-values.js";
import type { HookValue } from "../../store/messaging/hooks.js";
import { HOOK_TOPIC } from "../../store/records.js";
import { storeBeside } from "../../store/store.js";
import { askRun } from "../../worker/questions/ask-run.js";
import { type Call, callStore, promising, unwrap } from "../store-calls.js";
import { notARequest } from "./hooks.js";

/** How long to wait for a worker to apply a hook's schema. After that the value is stored, and the run applies it. */
const SCHEMA_PATIENCE = 5000;

/** How a value is sent to a hook. */
export interface ResumeHookOptions {
  /** A token takes one value for each key, however often it is sent within 30 days. */
  idempotencyKey?: string;
  /** If no run has the token yet, keeps the value this long for a hook to come. Default: the call fails with `NOT_FOUND`. */
  keepFor?: Duration;
  /** Your own open transaction on the store's database. The value is sent only if that commits. */
  transaction?: object;
}

/** Gives a value to the hook that has this token, and resolves once it is stored. */
export function resumeHook(token: string, value: unknown, options?: ResumeHookOptions): Promise<void> {
  return sendToHook(token, value, options, () => {});
}

/** `onUnchecked` hears that the hook has a schema which could not be asked. */
export function sendToHook(
  token: string,
  value: unknown,
  options: ResumeHookOptions | undefined,
  onUnchecked: () => void,
): Promise<void> {
  return promising(
    () => {
      const what = "the options of resumeHook()";
      checkName(token, "The token given to resumeHook()");
      checkOptions(options, ["idempotencyKey", "keepFor", "transaction"], what);
      const { idempotencyKey, keepFor: duration, transaction } = options ?? {};
      if (idempotencyKey !== undefined) checkName(idempotencyKey, `idempotencyKey in ${what}`);
      const keepFor = duration === undefined ? undefined : toMilliseconds(duration, `keepFor in ${what}`);
      const payload = encode(value, "the value given to resumeHook()");
      const fitsWebhook = isRequest(value);
      const resume = async (call: Call): Promise<void> => {
        if (!(await checkAgainstHook(call, token, payload, fitsWebhook))) onUnchecked();
        const key = deriveUuid("hook", token, idempotencyKey ?? call.key);
        if (!(await deliver(call, { token, key, payload, keepFor }))) throw unknownToken(token);
      };
      return callStore(
        "resumeHook",
        (call) =>
          call.connection ? resume(call) : call.runtime.messageSender.inOrder([HOOK_TOPIC + token], () => resume(call)),
        { transaction, args: [token, payload] },
      );
    },
    () => "resumeHook",
  );
}

/** A schema is in the workflow's code, so only a replay of the run can apply it. False if none could. */
async function checkAgainstHook(call: Call, token: string, payload: string, fitsWebhook: boolean): Promise<boolean> {
  const { runtime, connection } = call;
  const store = storeBeside(runtime.store, connection);
  const retry: Call["retry"] = store === runtime.store ? call.retry : (work) => work(false);
  const holder = await (connection
    ? store.hooks.holderOf(token, connection)
    : retry(() => store.hooks.holderOf(token)));
  if (holder?.kind === "webhook" && !fitsWebhook) throw notARequest();
  if (holder?.kind !== "checked") return true;
  // On SQLite, no worker could answer while a transaction is open.
  const askWorkers = async (): Promise<boolean> =>
    store === runtime.store && (await retry(() => store.workers.list())).length > 0;
  const asking = { store, retry, timeout: SCHEMA_PATIENCE, askWorkers };
  const verdict = await askRun(runtime, { runId: holder.runId, token, payload }, asking);
  if (verdict) unwrap(verdict);
  return verdict !== undefined;
}

/** False if no hook takes the value. */
export async function deliver({ runtime, retry, connection, askedBy }: Call, value: HookValue): Promise<boolean> {
  const { store, messageSender } = runtime;
  const delivery = await (connection
    ? store.hooks.deliver(value, connection)
    : retry(() => store.hooks.deliver(value, undefined, askedBy)));
  if (delivery.kind === "sent") await messageSender.announce([delivery.runId], delivery.woke, connection);
  return delivery.kind !== "unknown";
}

function unknownToken(token: string): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    `No unfinished run has a hook with the token ${quote(token)}, so nothing was sent. Check the token. If the run may ` +
      "not have created its hook yet, add the option keepFor.",
  );
}
