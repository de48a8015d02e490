// Calls of the functions in schema/2-postgres-messaging.ts.
import { hasSideWrites, targetsOf } from "../commit/side-writes.js";
import type { Appended, Shortcuts } from "../database.js";
import { answerRows } from "../messaging/answers.js";
import type { Batch, RunWrite } from "../records.js";
import { APPEND_CALL, appendArguments } from "./append.js";
import { type Call, callText } from "./append-one.js";

/** The side writes that `add_side_writes_2` takes. */
const FIELDS = ["notes", "chunks", "taken", "answers"] as const;
const APPEND = APPEND_CALL.slice("select ".length, -" as result".length);
const SEND_ONE = callText("send_one_2", 5);

export function shortcutsOn(call: (call: Call) => Promise<unknown>): Shortcuts {
  return {
    appendWithSideWrites(batch) {
      if (batch.writes.some((write) => hasSideWrites(write, FIELDS))) return undefined;
      return call(withSideWrites(batch)).then((text) => JSON.parse(text as string) as Appended);
    },
    async send({ runId, topic, key, payload }, askedBy) {
      const woke = await call({ text: SEND_ONE, values: [runId, topic, key, payload, askedBy] });
      return (woke as boolean | null) ?? undefined;
    },
  };
}

function withSideWrites(batch: Batch): Call {
  const rows = (of: (write: RunWrite) => readonly object[] | undefined): string | null => {
    const all = batch.writes.flatMap((write, w) => of(write)?.map((row) => ({ ...row, id: write.id, w })) ?? []);
    return all.length === 0 ? null : JSON.stringify(all);
  };
  const core = appendArguments(batch, []);
  const sides = [
    batch.now,
    rows(({ notes, epoch }) => notes?.map((note) => ({ ...note, epoch }))),
    rows((write) => write.chunks),
    rows((write) => write.taken),
    rows((write) => answerRows(write, batch.now)),
    rows(targetsOf),
  ];
  const parameters = sides.map((_, index) => `$${core.length + index + 1}`).join(", ");
  return { text: `select perdure.add_side_writes_2(${APPEND}, ${parameters}) as result`, values: [...core, ...sides] };
}
