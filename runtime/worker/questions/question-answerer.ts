import { encodeThrown } from "../../codec/index.js";
import { PollingLoop } from "../../process/polling-loop.js";
import type { Services } from "../../process/services.js";
import type { Outcome } from "../../store/records.js";
import { canReplay, type Question } from "./answer-by-replay.js";
import { askRun } from "./ask-run.js";

/** After this long a question is left for another try. */
const PATIENCE = 1500;

/** Answers the questions of processes that don't have a run's code. It rests until the dispatcher's survey finds one. */
export class QuestionAnswerer {
  readonly loop: PollingLoop;
  private readonly open = new Set<string>();

  constructor(private readonly services: Services) {
    this.loop = new PollingLoop(services.clock, () => this.pass());
  }

  private async pass(): Promise<number> {
    const { store, retrier } = this.services;
    try {
      for (const { id, question } of await store.questions.take((run) => canReplay(this.services, run))) {
        if (this.open.has(id)) continue;
        this.open.add(id);
        this.answer(id, JSON.parse(question) as Question)
          .catch((error: unknown) => retrier.warn(error, "the answer to a query"))
          .finally(() => this.open.delete(id));
      }
    } catch (error) {
      retrier.warn(error, "a look at the open queries");
    }
    return Infinity;
  }

  private async answer(id: string, question: Question): Promise<void> {
    const { store, retrier } = this.services;
    const retry = retrier.persist;
    const asking = { store, retry, timeout: PATIENCE, askWorkers: async () => false };
    const outcome = await askRun(this.services, question, asking).catch((error: unknown): Outcome => ({
      ok: false,
      payload: encodeThrown(error, "the error of a query"),
    }));
    if (outcome) await retry(() => store.questions.answer(id, JSON.stringify(outcome)));
  }
}
