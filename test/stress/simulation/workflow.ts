import { configure, continueAsNew, currentRun, receive, sleep } from "perdure";
import { Performer } from "./performer.js";
import { Planned } from "./steps.js";

/**
 * Performs a generated program. `name` is different for each run, and for each time that one
 * continues as new. What is written out here is what the compiler rewrites; the rest is helper code, which it never sees.
 */
export async function generated(program: number, name = currentRun().id): Promise<string> {
  "use workflow";
  const performer = new Performer(name);
  const { view } = performer;
  const { body, cleanup, ending } = view.world.scenario.programs.list[program]!;
  try {
    for (const [index, action] of body.entries()) {
      const token = `${name}/${index}`;
      if (action.kind === "sleep") {
        const due = Date.now() + action.takes;
        await sleep(action.takes);
        view.sawTimer(token, due);
      } else if (action.kind === "raceReceive") {
        const due = Date.now() + action.timeout;
        view.sawMessage(token, await Promise.race([receive("inbox"), sleep(action.timeout)]), due);
      } else {
        await performer.perform(action, token);
      }
    }
    if (ending === "hang" && !view.stopped) await receive("nothing");
  } finally {
    if (cleanup.length > 0) await performer.sequence(cleanup, `${name}/finally`);
  }
  if (ending === "throw") throw new Planned(name);
  if (typeof ending === "number") return continueAsNew(ending, `${name}+`);
  return view.conclude(name);
}

export async function fleeting(program: number) {
  "use workflow";
  const { id } = currentRun();
  const performer = new Performer(id);
  await performer.sequence(performer.view.world.scenario.programs.list[program]!.body, id);
  return performer.view.conclude(id);
}
configure(fleeting, { durable: false });

export async function scheduled(_tick: Date, program: number) {
  "use workflow";
  const { id } = currentRun();
  const performer = new Performer(id);
  await performer.sequence(performer.view.world.scenario.programs.list[program]!.body, id);
  return performer.view.conclude(id);
}
