import { currentStep, FatalError, RetryableError, send, start, step, transaction, writeStream } from "perdure";
import type { Action, StepPlan } from "./programs.js";
import type { Request } from "./view.js";
import { generated } from "./workflow.js";

const STEP_TIMEOUT = 200;

/** An error that a program throws on purpose. */
export class Planned extends Error {
  constructor(token: string) {
    super(`planned ${token}`);
  }
}

export async function plainStep(request: Request) {
  "use step";
  return request.view.world.steps.finished(request, request.view.world.steps.started(request, 0));
}

/** Most steps share one name, so that only the order of the calls tells them apart. */
export function plannedStep(plan: StepPlan, request: Request, name = "work") {
  const { retries, retryDelay, preemptible } = plan;
  const timeout = plan.failure === "hang" ? STEP_TIMEOUT : undefined;
  return step({ name, retries, retryDelay, preemptible, timeout }, () => attempt(plan, request));
}

async function attempt(plan: StepPlan, request: Request) {
  const { token, view } = request;
  const value = view.world.steps.started(request, plan.retries);
  const { attempt, runId, idempotencyKey, saveProgress } = currentStep();
  // Whoever resumes a run has mended what it failed on.
  const failing = attempt <= plan.failures && !view.life.cut;
  if (!failing && !plan.preemptible && plan.failure !== "hang") view.world.steps.mustBeRecorded(request);
  if (plan.also === "stream") await writeStream("steps", value);
  if (plan.also === "progress") await saveProgress(value);
  if (plan.also === "send") await send(runId, token, { topic: "steps", idempotencyKey });
  if (failing && plan.failure === "hang") await view.machine.delay(STEP_TIMEOUT + 1 + plan.takes);
  else if (plan.takes > 0) await view.machine.delay(plan.takes);
  if (!failing) return view.world.steps.finished(request, value);
  // In the instant in which a process thaws, a result can come before the timer that was overdue, as it can in Node.
  const thawing = view.machine.frozenUntil === view.world.timeline.now;
  if (plan.failure === "hang") return thawing ? view.world.steps.finished(request, value) : "too late";
  if (plan.failure === "fatal") throw new FatalError(`planned ${token}`);
  if (plan.failure === "retryable") throw new RetryableError(`planned ${token}`, { retryAfter: plan.takes });
  throw new Planned(token);
}

export function pay({ fails, sendsTo, starts }: Extract<Action, { kind: "transaction" }>, request: Request) {
  return transaction("pay", async (client) => {
    const { token, view } = request;
    await client.query("insert into payments values ($1, $2, $3)", [view.run.id, currentStep().id, token]);
    if (sendsTo !== undefined) await send(sendsTo, token, { topic: "inbox" });
    if (starts !== undefined) await start(generated, [starts, token]);
    if (fails) throw new Planned(token);
    return token;
  });
}
