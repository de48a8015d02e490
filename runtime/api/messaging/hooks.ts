import type { StandardSchemaV1 } from "@standard-schema/spec";
import { checkOptions, checkReference, invalid } from "../../base/argument-checks.js";
import { hasCode, PerdureError } from "../../base/errors.js";
import { isRequest } from "../../codec/http-messages.js";
import { decode, encode } from "../../codec/index.js";
import { currentExecution, refuseInQuery, requireExecution } from "../../engine/current-context.js";
import type { Execution } from "../../engine/execution.js";
import type { Pass } from "../../engine/messaging/hook-loops.js";
import { HookList, type HookSpec, type ValueCheck } from "../../engine/messaging/hooks.js";
import { waitMakers } from "../../engine/operations/wait-promise.js";
import { deriveUuid, rootOf } from "../../engine/replay/derived-values.js";
import { applySchema } from "./schema-checks.js";

const DONE = { value: undefined, done: true } as const;

/** An address in a run. Each `await` of it gives its next value, and `for await` gives them all. */
export interface Hook<Value = unknown> extends PromiseLike<Value>, AsyncIterable<Value>, Disposable {
  /** What `resumeHook` needs. */
  readonly token: string;
  /** Frees the token, as `using` does at the end of its block. A `for await` ends, and an `await` is rejected. */
  dispose(): void;
}

/** A hook whose values are the HTTP requests that `webhookHandler` gets. */
export interface Webhook extends Hook<Request> {
  /** The setting `webhookUrl`, and then the token. */
  readonly url: string;
}

/** How a hook is made. */
export interface HookOptions<Value = unknown> {
  /** One that the sender can work out, such as `payment:${orderId}`. Default: one that nobody can guess. */
  token?: string;
  /** A Standard Schema, such as zod's. `resumeHook` refuses what does not fit, and the workflow gets the schema's output. */
  schema?: StandardSchemaV1<unknown, Value>;
}

/** Gives the run an address that needs no run id. It is live before any step that is called afterwards starts. */
export function createHook<Value = unknown>(options?: HookOptions<Value>): Hook<Value> {
  const what = "the options of createHook()";
  const execution = requireExecution("createHook");
  checkOptions(options, ["token", "schema"], what);
  const schema = options?.schema;
  if (schema !== undefined && typeof schema?.["~standard"]?.validate !== "function")
    throw invalid(`schema in ${what}`, "a Standard Schema, such as zod's or valibot's", schema);
  const check =
    schema &&
    checking(async (value) => encode(await applySchema(schema, value, "The hook's value"), "the hook's value"));
  return open(execution, { ...tokenFrom(execution, options, what), kind: schema ? "checked" : "plain", check });
}

/** Gives the run a URL. Each request to it reaches the workflow as a `Request`, with its exact bytes. */
export function createWebhook(options?: Pick<HookOptions, "token">): Webhook {
  const what = "the options of createWebhook()";
  const execution = requireExecution("createWebhook");
  checkOptions(options, ["token"], what);
  const check = checking(async (value, payload) => (isRequest(value) ? payload : Promise.reject(notARequest())));
  const webhook = open(execution, { ...tokenFrom(execution, options, what), kind: "webhook", check });
  // Where the path begins may differ between processes, and a replay must see what was sent out.
  const base = keep(execution, "webhookUrl", () => execution.runtime.settings.webhookUrl);
  const unset = (): never => {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      "A webhook has no url until the setting webhookUrl says where webhookHandler is mounted, such as " +
        '"https://example.com/webhooks". Give it to launch(), or set PERDURE_WEBHOOK_URL.',
    );
  };
  const url = `${base}/${encodeURIComponent(webhook.token)}`;
  return Object.defineProperty(webhook, "url", base ? { value: url, enumerable: true } : { get: unset }) as Webhook;
}

export function notARequest(): PerdureError {
  return new PerdureError("INVALID_INPUT", "The token is a webhook's, so its value must be a Request.");
}

/** A value that this process can't read is let through. It stalls the run, as a message would, and is not lost. */
function checking(check: (value: unknown, payload: string) => Promise<string>): ValueCheck {
  return async (payload) => {
    try {
      return await check(decode(payload), payload);
    } catch (error) {
      if (hasCode(error, "UNREADABLE_VALUE")) return payload;
      throw error;
    }
  };
}

function tokenFrom(
  execution: Execution,
  options: Pick<HookOptions, "token"> | undefined,
  what: string,
): Pick<HookSpec, "token" | "madeUp"> {
  if (options?.token !== undefined) return { token: checkReference(options.token, `token in ${what}`), madeUp: false };
  const { seed, id } = execution.run;
  // The seed is secret, and no value that is derived from it tells anything of another.
  const make = (place: number[]): string => deriveUuid(rootOf(seed), "hook", id, ...place).replaceAll("-", "");
  return { token: keep(execution, "hook", make)!, madeUp: true };
}

/**
 * The value that this call had when it was first executed. So a fork has the tokens that its origin may have sent out.
 * Of the last turn that it inherits nothing has left yet, and there it makes its own.
 */
function keep(execution: Execution, stream: string, make: (place: number[]) => string | undefined): string | undefined {
  const { calls, state, savedNotes, replaying } = execution;
  const place = state.draw(stream);
  const id = `${stream}@${place.join(".")}`;
  const value = make(place);
  const isOwn = savedNotes.inherited > 0 && state.length === savedNotes.inherited && stream === "hook";
  if (value === undefined && !(replaying && calls.has({ id }))) return undefined;
  return calls.keep(id, value, replaying && !isOwn) as string;
}

function open<Value>(execution: Execution, spec: HookSpec): Hook<Value> {
  execution.inTurn();
  const hook = (execution.hooks ??= new HookList(execution)).add(spec);
  const disposed = new PerdureError(
    "CONFLICT",
    "The hook was disposed, and gets no more values. Await it before that.",
  );
  const requireOwnRun = (): void => {
    if (currentExecution() === execution) return;
    refuseInQuery("a hook");
    throw new PerdureError(
      "WRONG_CONTEXT",
      "A hook was used outside the workflow that created it, as in a step. Await it in the workflow, and pass on its token.",
    );
  };
  const next = (): Promise<Value> => {
    requireOwnRun();
    return hook.next() as Promise<Value>;
  };
  const dispose = (): void => {
    requireOwnRun();
    if (execution.inTurn()) hook.close(disposed);
  };
  const iterate = (): AsyncIterator<Value> => {
    const { loops } = execution.hooks!;
    let pass: Pass | undefined;
    const endPass = (): void => pass && loops.end(pass);
    const give = (value: Value): IteratorResult<Value> => {
      endPass();
      pass = loops.begin();
      return { value, done: false };
    };
    const iterator: AsyncIterator<Value> = {
      next() {
        requireOwnRun();
        endPass();
        const held = execution.heldEnding;
        // The next value is the next life's.
        if (held?.continues) return new Promise((resolve) => held.after(() => resolve(iterator.next())));
        return next().then(give, (error: unknown) => (error === disposed ? DONE : Promise.reject(error)));
      },
      async return() {
        endPass();
        return DONE;
      },
    };
    return iterator;
  };
  const then: Hook<Value>["then"] = (onValue, onError) => next().then(onValue, onError);
  // Plain data but for these, so that it can be handed to a step, returned from a query or set as an event.
  const result = Object.defineProperties({ token: spec.token } as Hook<Value>, {
    then: { value: then },
    dispose: { value: dispose },
    [Symbol.dispose]: { value: dispose },
    [Symbol.asyncIterator]: { value: iterate },
  });
  waitMakers.set(result, next);
  return result;
}
