import { currentStep } from "perdure";
import type { Request } from "../view.js";
import type { World } from "../world.js";

/** Checks each attempt of a step as it starts. Every attempt returns a value of its own, so a mix-up shows. */
export class StepAudit {
  private count = 0;
  private readonly tokensByKey = new Map<string, string>();
  private readonly keysByToken = new Map<string, string>();
  private readonly attempts = new Set<string>();
  private readonly tokensByValue = new Map<string, string>();

  constructor(private readonly world: World) {}

  /** Gives the value that this attempt is to return. */
  started(request: Request, retries: number) {
    const { record, audit } = this.world;
    const { token, view } = request;
    const { id, attempt, idempotencyKey: key } = currentStep();
    record.log(view.machine.name, `starts ${token} as ${id}, attempt ${attempt}`);
    record.count(attempt > 1 ? "exercised: step retried" : "exercised: step started");
    if (this.attempts.has(`${token} ${attempt}`)) {
      record.count("exercised: unrecorded attempt repeated");
      if (!view.recovers && !view.run.resumed) record.violate("at-most-once", `${token} made attempt ${attempt} twice`);
    }
    this.attempts.add(`${token} ${attempt}`);

    audit.effect(request);
    if (view.life.journal.includes(id) && !view.outdated && !view.ousted)
      record.violate("recorded-step", `${view.machine.name} started ${token} again`);
    if (attempt > retries + 1)
      record.violate("step-outcome", `${token} has ${retries} retries, and made attempt ${attempt}`);
    // A run that starts over gives its steps the same keys by name and number.
    const holder = view.durable ? token : `${view.run.id} ${id}`;
    if ((this.tokensByKey.get(key) ?? holder) !== holder || (this.keysByToken.get(holder) ?? key) !== key) {
      record.violate("step-key", `${token} got another key than before, or that of another step`);
    }
    this.tokensByKey.set(key, holder);
    this.keysByToken.set(holder, key);
    return `value ${++this.count}`;
  }

  /** A cancellation may not hide what this attempt does from the clean-up. A deploy may, if the new code lacks the step. */
  mustBeRecorded({ view }: Request) {
    const { id } = currentStep();
    if (id.startsWith("work#")) view.life.begunSteps.add(id);
  }

  finished({ token }: Request, value: string) {
    this.tokensByValue.set(value, token);
    return value;
  }

  returned(token: string, value: string) {
    return this.tokensByValue.get(value) === token;
  }
}
