import { checkBoolean, checkName, checkOptions, invalid, quote } from "../../base/argument-checks.js";
import { encode } from "../../codec/index.js";
import type { Duration } from "../../base/duration.js";
import { currentExecution, requireExecution } from "../../engine/current-context.js";
import { WriteTask } from "../../engine/operations/store-call-tasks.js";
import { PerdureError } from "../../base/errors.js";
import type { NewMessage } from "../../store/messaging/messages.js";
import { HOOK_TOPIC, type Outcome, REQUEST_TOPIC, type WaitResult } from "../../store/records.js";
import { unknownRun } from "../../process/message-sender.js";
import { callStore, failure, promising, VOID, waitFor } from "../store-calls.js";
import { delivering, type StartIfMissing } from "./deliver-with-start.js";
import { checkTimeLeft } from "../workflows/time.js";

/** How a message is addressed and sent. */
export interface SendOptions {
  /** The topic that `receive` must name. Default: none. */
  topic?: string;
  /** A run gets one message for each key, however often it is sent. */
  idempotencyKey?: string;
  /** Also sends to the run's forks, and theirs. Default: false. */
  toForks?: boolean;
  /** Your own open transaction on the store's database. The message is sent only if that commits. */
  transaction?: object;
}

/** One of the messages of `sendMany`. */
export interface Envelope extends Omit<SendOptions, "transaction"> {
  runId: string;
  message: unknown;
}

type Draft = Omit<NewMessage, "key"> & { key: string | undefined };

const ADDRESSING = ["topic", "idempotencyKey", "toForks"];

/** Puts a message in a run's inbox, and resolves once it is stored. With `start`, it starts the run if there is none. */
export function send<StartArgs extends unknown[]>(
  runId: string,
  message: unknown,
  options?: SendOptions & { start?: StartIfMissing<StartArgs> },
): Promise<void> {
  return promising(
    () => {
      checkOptions(options, [...ADDRESSING, "transaction", "start"], "the options of send()");
      return post("send", [draft({ ...options, runId, message }, "send()")], options?.transaction, options?.start);
    },
    () => "send",
  );
}

/** Sends all of the messages, or none. */
export function sendMany(messages: readonly Envelope[], options?: Pick<SendOptions, "transaction">): Promise<void> {
  return promising(
    () => {
      if (!Array.isArray(messages)) throw invalid("The first argument of sendMany()", "an array", messages);
      checkOptions(options, ["transaction"], "the options of sendMany()");
      const keys = new Set<string>();
      const drafts = messages.map((envelope: Envelope | undefined, index) => {
        const what = `message ${index} of sendMany()`;
        checkOptions(envelope ?? null, ["runId", "message", ...ADDRESSING], what);
        const checked = draft(envelope!, what);
        if (checked.key !== undefined && keys.size === keys.add(JSON.stringify([checked.runId, checked.key])).size) {
          throw new PerdureError(
            "INVALID_ARGUMENT",
            `The idempotencyKey ${quote(checked.key)} of ${what} is that of an earlier message to the same run. Give each its own. Nothing was sent.`,
          );
        }
        return checked;
      });
      return post("sendMany", drafts, options?.transaction);
    },
    () => "sendMany",
  );
}

function draft({ runId, message, topic, idempotencyKey, toForks = false }: Envelope, what: string): Draft {
  return {
    runId: checkName(runId, `The run's id in ${what}`),
    topic: topic === undefined ? "" : checkTopic(topic, `topic in ${what}`),
    key: idempotencyKey === undefined ? undefined : checkName(idempotencyKey, `idempotencyKey in ${what}`),
    toForks: checkBoolean(toForks, `toForks in ${what}`),
    payload: encode(message, `the message in ${what}`),
  };
}

function checkTopic(topic: unknown, what: string): string {
  const name = checkName(topic, what);
  if (!name.startsWith(HOOK_TOPIC) && !name.startsWith(REQUEST_TOPIC)) return name;
  throw invalid(what, `none of perdure's own, which begin with "${HOOK_TOPIC}" or "${REQUEST_TOPIC}"`, name);
}

function post(name: string, drafts: Draft[], transaction: unknown, start?: unknown): Promise<void> {
  const withStart = start === undefined ? undefined : delivering(drafts[0]!.runId, start, name);
  // A run's message to itself is the same call in a fork, which has another id.
  const own = currentExecution()?.run.id;
  const calls =
    own === undefined ? [] : drafts.map(({ runId, topic, payload }) => [runId === own || runId, topic, payload]);
  return callStore(
    name,
    (call) => {
      const { runtime, key, retry, connection, askedBy } = call;
      const { messageSender } = runtime;
      const messages = drafts.map((message, index) => ({ ...message, key: message.key ?? `${key}/${index}` }));
      if (withStart) return withStart(call, { ...messages[0]!, needsUnfinished: true });
      return connection ? messageSender.sendWithin(messages, connection) : messageSender.send(messages, retry, askedBy);
    },
    { transaction, args: [calls] },
  );
}

/** Waits for the run's next message on a topic, or on none. Each message is received once, in the order sent. */
export function receive<Message = unknown>(topic?: string): Promise<Message>;
/** Waits for the run's next message on a topic. Gives undefined if none came within `timeout`. */
export function receive<Message = unknown>(
  topic: string | undefined,
  options: { timeout?: Duration },
): Promise<Message | undefined>;
/** Waits for the run's next message on no topic. Gives undefined if none came within `timeout`. */
export function receive<Message = unknown>(options: { timeout?: Duration }): Promise<Message | undefined>;
export function receive(first?: string | { timeout?: Duration }, second?: { timeout?: Duration }): Promise<unknown> {
  return promising(() => {
    const { run, outbox, state } = requireExecution("receive");
    const [topic, options] = typeof first === "object" && second === undefined ? [undefined, first] : [first, second];
    const key = topic === undefined ? "" : checkTopic(topic, "The topic given to receive()");
    const interpret = (waitResult: WaitResult | undefined): Outcome => {
      if (waitResult?.kind !== "messages") return VOID;
      const { num, payload } = waitResult.messages[0]!;
      outbox.takeMessage(num, state.length);
      return { ok: true, payload };
    };
    const timeout = checkTimeout(options, "receive");
    return waitFor({
      name: key ? `receive:${key}` : "receive",
      target: { kind: "message", runId: run.id, key },
      timeout,
      interpret,
    });
  });
}

/** Publishes a value of this run under a key, for `getEvent`. A later value replaces it. */
export function setEvent(key: string, value: unknown): Promise<void> {
  return promising(
    () => {
      const execution = requireExecution("setEvent");
      const payload = encode(value, `event ${quote(checkName(key, "The key given to setEvent()"))}`);
      const write = (): Outcome => {
        execution.outbox.note("event", key, payload);
        // The entry keeps the value, so that a fork can tell what the event was at that point.
        return { ok: true, payload };
      };
      return execution.ask(new WriteTask(execution, `setEvent:${key}`, write));
    },
    () => `setEvent:${key}`,
  ).then(() => {});
}

/** Waits until the run has set this event, and gives its latest value; undefined after `timeout`, or if the run ends without. */
export function getEvent<Value = unknown>(
  runId: string,
  key: string,
  options?: { timeout?: Duration },
): Promise<Value | undefined> {
  return promising(() => {
    checkName(runId, "The id given to getEvent()");
    checkName(key, "The key given to getEvent()");
    const interpret = (waitResult: WaitResult | undefined): Outcome => {
      if (waitResult?.kind === "missing") return failure(unknownRun(runId));
      return waitResult?.kind === "event" ? { ok: true, payload: waitResult.payload } : VOID;
    };
    return waitFor({
      name: `getEvent:${key}`,
      target: { kind: "event", runId, key },
      timeout: checkTimeout(options, "getEvent"),
      interpret,
    });
  });
}

function checkTimeout(options: { timeout?: Duration } | undefined, call: string): number | undefined {
  const what = `the options of ${call}()`;
  checkOptions(options, ["timeout"], what);
  return options?.timeout === undefined ? undefined : checkTimeLeft(options.timeout, `timeout in ${what}`);
}
