// Ways to break the engine on purpose, in a worker's memory, and the rule of the checker that must notice each.
import { Claims } from "../../../dist/runtime/store/dispatch/claims.js";
import { Journals } from "../../../dist/runtime/store/commit/journals.js";
import { Messages } from "../../../dist/runtime/store/messaging/messages.js";
import { Transactions } from "../../../dist/runtime/store/commit/user-transactions.js";

/** Passes the arguments of each call of a method through `change`. */
function alter(prototype, method: string, change: (...args) => unknown[]) {
  const original = prototype[method];
  prototype[method] = function (...args) {
    return original.apply(this, change(...args));
  };
}

const eachWrite = (change: (write) => void) =>
  alter(Journals.prototype, "commit", (batch) => (batch.writes.forEach(change), [batch]));

export const sabotages: Record<string, { caughtBy: string; apply(): void }> = {
  "ignored-journal": {
    caughtBy: "a recorded step never runs again",
    apply() {
      const { complete } = Claims.prototype;
      Claims.prototype.complete = async function (connection, runs) {
        await complete.call(this, connection, runs);
        // Only where starting over can still end, as it can't for a run whose messages are taken.
        return runs.map((run) => (run.input.includes('"held"') ? { ...run, length: 0 } : run));
      };
    },
  },
  "altered-outcome": {
    caughtBy: "exactly one outcome is recorded and seen",
    apply: () =>
      eachWrite(({ entries }) => {
        for (const entry of entries) entry.payload = entry.payload.replace(/token-a/, "token-b");
      }),
  },
  "repeated-transaction": {
    caughtBy: "a transaction takes effect once",
    apply: () =>
      alter(Transactions.prototype, "once", (owner, work) => [
        owner,
        (client) => work(client).then(() => work(client)),
      ]),
  },
  "repeated-message": {
    caughtBy: "a message arrives once",
    apply: () =>
      alter(Messages.prototype, "send", (messages, ...rest) => [
        messages.flatMap((message) => [message, { ...message, key: `${message.key} again` }]),
        ...rest,
      ]),
  },
  "lost-wake-up": {
    caughtBy: "no run is lost",
    apply: () => eachWrite(({ departure }) => departure?.kind === "suspend" && (departure.dueAt = null)),
  },
};
