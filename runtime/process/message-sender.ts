import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import type { Connection } from "../store/database.js";
import type { Delivery, NewMessage } from "../store/messaging/messages.js";
import type { Retry } from "./store-retrier.js";
import type { Services } from "./services.js";

export function unknownRun(id: string): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    `There is no run ${quote(id)}. Check the id and the database setting; the run may not have been started yet, or may have been deleted.`,
  );
}

/** Sends messages. Those from this process to one run are stored in the order of the calls, awaited or not. */
export class MessageSender {
  private readonly last = new Map<string, Promise<unknown>>();

  constructor(private readonly services: Services) {}

  async send(messages: readonly NewMessage[], retry: Retry, askedBy?: string): Promise<void> {
    const { store, hintBus, waitPoller } = this.services;
    const targets = [...new Set(messages.map((message) => message.runId))];
    const delivery = Promise.allSettled(targets.map((id) => this.last.get(id))).then(() =>
      retry(() => store.messages.send(messages, undefined, askedBy)),
    );
    for (const id of targets) this.last.set(id, delivery);
    try {
      if (check(await delivery)) hintBus.everywhere("work");
    } finally {
      for (const id of targets) if (this.last.get(id) === delivery) this.last.delete(id);
    }
    if (messages.some((message) => message.toForks)) hintBus.here("signal");
    for (const id of targets) waitPoller.touch(id);
    hintBus.elsewhere("signal");
  }

  /** As part of the caller's transaction. */
  async sendWithin(messages: readonly NewMessage[], connection: Connection): Promise<void> {
    const { messages: store, database } = this.services.store;
    check(await store.send(messages, connection));
    await database.hints.sendWith(connection, ["work", "signal"]);
  }
}

/** Says whether a run was woken. */
function check(delivery: Delivery): boolean {
  if (delivery.kind === "missing") throw unknownRun(delivery.runId);
  return delivery.woke;
}
