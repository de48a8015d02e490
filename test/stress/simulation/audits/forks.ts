import { decode } from "../../../../runtime/codec/index.js";
import type { StoredRun } from "../stored-run.js";
import type { Change, Row } from "../tapped-store.js";
import type { World } from "../world.js";

/**
 * Checks the commit that makes a fork, and gives the fork its origin's past. From then on the other checks hold it to
 * that: it must see what the origin saw, and may start no step that it has an entry for.
 */
export class ForkAudit {
  private readonly origin: StoredRun;

  constructor(
    private readonly world: World,
    private readonly fork: StoredRun,
    private readonly changes: Change[],
  ) {
    this.origin = fork.origin!;
  }

  check() {
    const stray = this.changes.find(([, row]) => (row.run_id ?? row.id) !== this.fork.id);
    this.require(!stray, `changed another run (${stray?.[0]})`);
    this.journal();
    this.streams();
    this.events();
    for (const { taken_by: takenBy } of this.rows("message")) {
      this.require(takenBy !== null && takenBy < this.fork.life.inherited, "has a message that it has not received");
    }
  }

  private journal() {
    const [ours, theirs] = [this.fork.life, this.origin.life];
    const from = this.origin.forkPoint!;
    let length = typeof from === "number" ? from : theirs.journal.indexOf(from);
    // An operation that is pending has no entry yet.
    if (length < 0) length = theirs.journal.length;
    while (length > 0 && theirs.journal[length]?.startsWith("patched:")) length++;
    ours.journal.push(...this.rows("entry").map((row) => row.operation));
    this.require(
      String(ours.journal) === String(theirs.journal.slice(0, length)),
      `from ${from} has [${ours.journal}]`,
    );
    this.world.record.count(`exercised: fork ${length > 0 ? "with" : "without"} entries`);

    ours.inherited = length;
    ours.seen.push(...theirs.seen.filter((sight) => sight.length <= length));
    ours.inheritedTokens.push(...ours.seen.map((sight) => sight.token));
    for (const [token, payment] of theirs.payments) {
      if (ours.journal.includes(payment.operation)) ours.payments.set(token, payment);
    }
  }

  private streams() {
    const { fork, origin } = this;
    for (const { key, payload } of this.rows("chunk").sort((a, b) => a.position - b.position)) {
      fork.stream(key).push(payload === null ? null : (decode(payload) as string));
    }
    const kept = origin.logWrites.filter(
      ({ life, operation }) => life !== origin.life || fork.life.journal.includes(operation),
    );
    const [has, due] = [fork.stream("log"), kept.map(({ token }) => token)].map((log) => JSON.stringify(log));
    this.require(has === due, `has the chunks ${has}, for ${due}`);
    fork.noteWholeLog();
  }

  private events() {
    const { fork, origin } = this;
    fork.events.push(
      ...this.rows("note")
        .filter((row) => row.kind === "event")
        .map((row) => decode(row.value) as string),
    );
    const last = this.rows("entry").findLast((row) => row.operation.startsWith("setEvent"));
    const carried = origin.eventLife === origin.life ? undefined : origin.events.at(-1);
    this.require(fork.events[0] === (last ? decode(last.payload) : carried), `has the event ${fork.events[0]}`);
  }

  private rows(tap: Change[0]): Row[] {
    return this.changes.filter((change) => change[0] === tap).map((change) => change[1]);
  }

  private require(holds: boolean, what: string) {
    if (!holds) this.world.record.violate("fork", `the fork of ${this.origin.name} ${what}`);
  }
}
