import * as perdure from "perdure";
import type { Action, FollowUp, StepPlan } from "./programs.js";
import { pay, plainStep, plannedStep } from "./steps.js";
import { View } from "./view.js";
import { generated } from "./workflow.js";

type Of<Kind> = Extract<Action, { kind: Kind }>;

const QUICK: StepPlan = {
  kind: "step",
  takes: 5,
  failures: 0,
  failure: "throw",
  retries: 0,
  retryDelay: 0,
  preemptible: false,
  vital: false,
  also: undefined,
};

/** Performs a program's actions inside a workflow, and tells its view all that it asks for and sees. */
export class Performer {
  readonly view: View;

  constructor(name: string) {
    this.view = new View(name);
  }

  async sequence(actions: Action[], token: string) {
    for (const [index, action] of actions.entries()) await this.perform(action, `${token}.${index}`);
    return token;
  }

  /** The token names this action of this run, and is the payload of whatever it sends or writes. */
  async perform(action: Action, place: string) {
    const token = this.view.stamp(place, action.kind === "branches" || action.kind === "map");
    try {
      await this.dispatch(action, token);
    } catch (error) {
      if (this.view.sawError(token, error as Error, action) === "stop") throw error;
    }
  }

  private async dispatch(action: Action, token: string): Promise<unknown> {
    const { view } = this;
    switch (action.kind) {
      case "step":
        return this.step(action, token);
      case "plainStep":
        return view.sawStep(token, await plainStep(view.request(token)));
      case "patched":
        return this.step(QUICK, token, view.machine.version === "new" && perdure.patched("fix") ? "fixed" : "unfixed");
      case "unpatched":
        return this.step(QUICK, token, `only-${view.machine.version}`);
      case "values":
        return view.see(token, `${perdure.now().getTime()} ${perdure.random()} ${perdure.uuid()}`);
      case "transaction":
        return view.sawPayment(token, await pay(action, view.request(token)));
      case "branches":
        return this.branches(action, token);
      case "map": {
        const items = Array.from({ length: action.items }, (_, index) => `${token}[${index}]`);
        const { body, concurrency } = action;
        return view.see(token, String(await perdure.map(items, (item) => this.sequence(body, item), { concurrency })));
      }
      case "child":
        view.request(token);
        return view.sawResult(token, await generated(action.program, token));
      case "start":
        view.request(token);
        return this.follow(
          await perdure.start(generated, [action.program, token], action.options),
          action.followUp,
          token,
        );
      case "sleep":
      case "receive":
      case "raceReceive":
      case "waitReceive":
      case "rounds":
        return this.wait(action, token);
      default:
        return this.signal(action, token);
    }
  }

  private async step(plan: StepPlan, token: string, name?: string) {
    // The old code and the new one call different steps here.
    const own = name ? `${token}:${name}` : token;
    this.view.sawStep(own, await plannedStep(plan, this.view.request(own), name));
  }

  private async wait(action: Of<"sleep" | "receive"> | (Action & { timeout: number }), token: string) {
    const { view } = this;
    const timeout = action.kind === "sleep" ? action.takes : action.timeout;
    const due = perdure.now().getTime() + (timeout ?? Infinity);
    if (action.kind === "sleep") return perdure.sleep(action.takes).then(() => view.sawTimer(token, due));
    if (action.kind === "receive") return view.sawMessage(token, await perdure.receive("inbox", { timeout }), due);
    if (action.kind === "rounds") return this.rounds(action.timeout, token, due);
    const message = perdure.receive("inbox");
    if (action.kind === "waitReceive") {
      const { done } = await perdure.wait([message], { until: "first", timeout });
      return view.sawMessage(token, await done[0], due);
    }
    const first = await Promise.race([message, perdure.sleep(timeout!)]);
    view.sawMessage(token, first, due);
    // The receive has lost its race, and is now awaited again.
    if (first === undefined) view.sawMessage(`${token}:again`, await Promise.race([message, perdure.sleep(50)]), due);
  }

  /** One deadline, raced in every round. */
  private async rounds(timeout: number, token: string, due: number) {
    const deadline = perdure.sleep(timeout);
    for (const round of [1, 2]) {
      const message = await Promise.race([deadline, perdure.receive("inbox")]);
      this.view.sawMessage(`${token}:${round}`, message, due);
      if (message === undefined) return;
    }
  }

  private async signal(action: Action, token: string) {
    const { view } = this;
    view.request(token);
    switch (action.kind) {
      case "send":
        await perdure.send(action.to, token, { topic: "inbox" });
        return view.sawSent(token, action.to);
      case "sendMany": {
        const envelope = (runId: string, message: string) => ({ runId, message, topic: "inbox" });
        view.request(`${token}:own`);
        await perdure.sendMany([envelope(action.to, token), envelope(view.run.id, `${token}:own`)]);
        view.sawSent(`${token}:own`, view.run.id);
        return view.sawSent(token, action.to);
      }
      case "getEvent":
        return view.sawEvent(
          token,
          action.from,
          await perdure.getEvent(action.from, "state", { timeout: action.timeout }),
        );
      case "setEvent":
        await perdure.setEvent("state", token);
        return view.see(token, "set");
      case "write":
        await perdure.writeStream("log", token);
        return view.sawWritten(token);
      case "close":
        await perdure.closeStream("log");
        return view.see(token, "closed");
      default:
        throw new Error(`There is no action ${action.kind}.`);
    }
  }

  private async branches({ joining, branches, timeout }: Of<"branches">, token: string) {
    const promises = branches.map((actions, index) => this.sequence(actions, `${token}|${index}`));
    if (joining === "wait" || joining === "waitForError") {
      const { done } = await perdure.wait(promises, { until: joining === "wait" ? "all" : "firstError", timeout });
      return this.view.see(token, String(await Promise.all(done)));
    }
    try {
      const outcome = await (Promise[joining] as typeof Promise.race).call(Promise, promises);
      this.view.see(token, JSON.stringify(outcome));
    } catch (error) {
      throw error instanceof AggregateError ? error.errors[0] : error;
    }
  }

  private async follow(run: perdure.Run<string>, followUp: FollowUp, token: string) {
    const { view } = this;
    view.sawStarted(token, run.id);
    if (followUp === "nothing") return;
    if (followUp === "status") return view.see(token, await run.status());
    if (followUp === "event") return view.sawEvent(token, run.id, await perdure.getEvent(run.id, "state"));
    if (followUp === "stream") {
      const chunks = [];
      for await (const chunk of perdure.readStream<string>(run.id, "log")) chunks.push(chunk);
      return view.sawStream(token, run.id, chunks);
    }
    if (followUp === "send") await this.signal({ kind: "send", to: run.id }, view.stamp(`${token}:hello`));
    if (followUp === "cancel") await perdure.sleep(20).then(() => run.cancel());
    if (followUp === "waitFirst") await perdure.waitFirst([run]);
    view.sawResult(token, await run.result());
  }
}
