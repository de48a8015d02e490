import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import type { Connection } from "../store/database.js";
import type { Delivery, NewMessage } from "../store/messaging/messages.js";
import type { Retry } from "./store-retrier.js";
import type { Services } from "./services.js";

export function unknownRun(id: string): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    `There is no run ${quote(id)}. Check the id and the database setting; the run may not have been started yet, or may have been deleted. If its start joined another run by a dedupe or debounce key, use the id that start() gave.`,
  );
}

/** Sends messages. Those from this process to one run are stored in the order of the calls, awaited or not. */
export class MessageSender {
  private readonly last = new Map<string, Promise<unknown>>();

  constructor(private readonly services: Services) {}

  async send(messages: readonly NewMessage[], retry: Retry, askedBy?: string): Promise<void> {
    const { store, hintBus } = this.services;
    const targets = [...new Set(messages.map((message) => message.runId))];
    const delivery = await this.inOrder(targets, () => retry(() => store.messages.send(messages, undefined, askedBy)));
    const woke = checkDelivery(delivery);
    if (messages.some((message) => message.toForks)) hintBus.here("signal");
    await this.announce(targets, woke);
  }

  /** As part of the caller's transaction. */
  async sendWithin(messages: readonly NewMessage[], connection: Connection): Promise<void> {
    checkDelivery(await this.services.store.messages.send(messages, connection));
    await this.announce([], false, connection);
  }

  /** Does `work` after all that was begun earlier for any of these addresses. */
  async inOrder<T>(addresses: readonly string[], work: () => Promise<T>): Promise<T> {
    const done = Promise.allSettled(addresses.map((address) => this.last.get(address))).then(work);
    for (const address of addresses) this.last.set(address, done);
    try {
      return await done;
    } finally {
      for (const address of addresses) if (this.last.get(address) === done) this.last.delete(address);
    }
  }

  /** These runs have new messages, or will when the caller's transaction commits. With `ready`, a run can be claimed. */
  async announce(runIds: readonly string[], ready: boolean, within?: Connection): Promise<void> {
    const { store, hintBus, waitPoller } = this.services;
    if (within) return store.database.hints.sendWith(within, ["work", "signal"]);
    if (ready) hintBus.everywhere("work");
    for (const id of runIds) waitPoller.touch(id);
    hintBus.elsewhere("signal");
  }
}

/** Says whether a run was woken. */
export function checkDelivery(delivery: Delivery): boolean {
  if (delivery.kind === "sent") return delivery.woke;
  if (delivery.kind === "missing") throw unknownRun(delivery.runId);
  throw new PerdureError(
    "CONFLICT",
    `Run ${quote(delivery.runId)} has ended, so nothing was sent to it. For a new run, use another id, or delete this one.`,
  );
}
