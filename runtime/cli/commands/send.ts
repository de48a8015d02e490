import { send as sendMessage, type SendOptions } from "../../api/messaging/messages.js";
import { meantId } from "../../api/runs/pasted-ids.js";
import { PerdureError } from "../../base/errors.js";
import { isFinal } from "../../store/runs/statuses.js";
import { asClient } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { parseArgument, readValue } from "../read-input.js";
import { answer, note } from "../output.js";

interface Flags extends StoreFlags, SendOptions {
  input?: string;
}

export async function send(typed: string, word: string | undefined, flags: Flags): Promise<void> {
  const { input, topic, idempotencyKey, toForks } = flags;
  if ((word === undefined) === (input === undefined)) {
    throw new PerdureError("INVALID_ARGUMENT", "Give either a message or --input.");
  }
  const message = input === undefined ? parseArgument(word!, "The message") : await readValue(input);
  await asClient(flags, async ({ store }) => {
    const id = await meantId(store, typed);
    const status = await store.journals.status(id);
    await sendMessage(id, message, { topic, idempotencyKey, toForks });
    answer(flags, { id }, `Sent to run ${id}.`);
    if (!toForks && status && isFinal(status)) {
      note(`The run had ended already, as ${status}, so nothing is there to receive the message.`);
    }
  });
}
