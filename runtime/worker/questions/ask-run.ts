import { pause } from "../../base/clock.js";
import { unknownRun } from "../../process/message-sender.js";
import type { Services } from "../../process/services.js";
import type { Outcome } from "../../store/records.js";
import { readRuns, type RunReading } from "../../store/runs/read-for-replay-check.js";
import { answerByReplay, canReplay, type Question, type Reader } from "./answer-by-replay.js";

const FIRST_PAUSE = 4;
const LONGEST_PAUSE = 100;

export interface Asking extends Reader {
  timeout: number;
  /** Whether to turn to the workers, if this process does not have the run's code. */
  askWorkers(): Promise<boolean>;
}

/** Undefined if there is no answer in time. A replay that has begun here is seen through. */
export async function askRun(services: Services, question: Question, asking: Asking): Promise<Outcome | undefined> {
  const { store, retry, timeout } = asking;
  const pauses = new Pauses(services, timeout);
  do {
    const [run] = await retry(() => readRuns(store, [question.runId]));
    if (!run) throw unknownRun(question.runId);
    if (!canReplay(services, run))
      return (await asking.askWorkers()) ? askWorkers(services, run, question, asking) : undefined;
    const outcome = await answerByReplay(services, asking, run, question);
    if (outcome) return outcome;
  } while (await pauses.next());
  return undefined;
}

async function askWorkers(
  services: Services,
  run: RunReading,
  question: Question,
  { store, retry, timeout }: Asking,
): Promise<Outcome | undefined> {
  const id = services.clock.uuid();
  const pauses = new Pauses(services, timeout);
  await retry(() => store.questions.ask(id, run, JSON.stringify(question), timeout));
  services.hintBus.elsewhere("work");
  try {
    while (await pauses.next()) {
      const answer = await retry(() => store.questions.answerTo(id));
      if (answer !== undefined) return JSON.parse(answer) as Outcome;
    }
    return undefined;
  } finally {
    // If this fails, a worker removes it once it has expired.
    await store.questions.withdraw(id).catch(() => {});
  }
}

/** Growing pauses, for as long as the timeout lasts. */
class Pauses {
  private readonly endsAt: number;
  private length = FIRST_PAUSE;

  /** `left` also counts the time, for a test's clock, which stands still. */
  constructor(
    private readonly services: Services,
    private left: number,
  ) {
    this.endsAt = services.clock.now() + left;
  }

  async next(): Promise<boolean> {
    const { clock } = this.services;
    if (this.left <= 0 || clock.now() >= this.endsAt) return false;
    await pause(clock, Math.min(this.length, this.left));
    this.left -= this.length;
    this.length = Math.min(LONGEST_PAUSE, Math.ceil(this.length * 1.5));
    return true;
  }
}
