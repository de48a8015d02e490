import type { Message, Outcome, WaitResult } from "../../store/records.js";
import { contexts } from "../async-context.js";
import type { Outbox } from "../outbox.js";
import type { WorkflowState } from "../workflow-state.js";

/** Gives the text to journal for a message, or rejects with why it is refused. */
export type Check = (message: Message) => Promise<string>;

export interface ScreenParts {
  state: WorkflowState;
  outbox: Outbox;
  readonly isLive: boolean;
}

/**
 * Checks the next message of a hook or of a run's requests, between turns. So a schema may be async, and a replay does
 * not depend on it: what fits is journaled as the schema gave it back, and what does not never reaches the workflow.
 */
export class Screen {
  private last: { num: number; verdict: Promise<boolean>; payload?: string } | undefined;

  constructor(
    private readonly parts: ScreenParts,
    private readonly check: Check | undefined,
    private readonly onRefusal: (message: Message, error: unknown) => void,
  ) {}

  /** For `Wait.vet`. */
  readonly vet = (message: Message): Promise<boolean> | undefined => {
    if (!this.check) return undefined;
    if (this.last?.num !== message.num) {
      const verdict = contexts.run(undefined, this.check, message).then(
        (payload) => Boolean((last.payload = payload)),
        (error: unknown) => this.refuse(message, error),
      );
      const last: Screen["last"] & object = (this.last = { num: message.num, verdict });
    }
    return this.last.payload === undefined ? this.last.verdict : undefined;
  };

  /** Takes the message, in the same commit as the entry that is about to be made. */
  take({ messages }: Extract<WaitResult, { kind: "messages" }>): Outcome {
    const { outbox, state } = this.parts;
    const { num, payload } = messages[0]!;
    outbox.takeMessage(num, state.length);
    return { ok: true, payload: this.check ? this.last!.payload! : payload };
  }

  private refuse(message: Message, error: unknown): false {
    if (this.parts.isLive) this.onRefusal(message, error);
    return false;
  }
}
