// What perdure catches in a workflow's use of hooks, requests and `until`.
import { quote } from "../../base/argument-checks.js";
import { type Finding, NOT_DETERMINISTIC, place } from "../detection/finding-messages.js";

export function refusedValue(error: unknown): Finding {
  const problem = error instanceof Error ? error.message : String(error);
  return {
    kind: "message",
    subject: problem,
    reason: `a value that was stored for a hook before its schema could be asked was dropped. ${problem}`,
  };
}

export function continuedTooEarly(request: string, location: string | null): Finding {
  return {
    kind: "message",
    subject: `continueAsNew ${request}`,
    reason:
      `continueAsNew()${place(location, "after")} got its arguments while the handler of request ${quote(request)} was at ` +
      "work, so the next life misses what that handler still changes. Call it in the workflow's own text, and work its " +
      "arguments out between its parentheses, or first `await until(() => currentRun().handling === 0)`.",
  };
}

export function continuedInLoop(location: string | null): Finding {
  return {
    kind: "message",
    subject: "continueAsNew in a loop",
    reason:
      `continueAsNew()${place(location, "after")} was called while a loop over a hook was at work on a value, which the next ` +
      "life does not get. Call it in the workflow's own text, and work its arguments out between its parentheses, or call it in that loop.",
  };
}

export function continuedBeside({ id, location }: { id: string; location: string | null }): Finding {
  return {
    kind: "message",
    subject: "continueAsNew beside a branch",
    reason:
      `continueAsNew() cuts off a branch that waits for ${id}${place(location)}. If that is at work on a hook's value, the next ` +
      "life does not get the value. Take the values with `for await`, which is waited for, or await the branch first.",
  };
}

export function returnedTooEarly(request: string): Finding {
  return {
    kind: "message",
    subject: `return ${request}`,
    reason:
      `its result was worked out while the handler of request ${quote(request)} was at work, and may miss what that ` +
      "handler changed afterwards. First `await until(() => currentRun().handling === 0)`.",
  };
}

export function changedAnswer(request: string, id: string): Finding {
  return {
    kind: "changed",
    varies: true,
    subject: `answer to ${request}`,
    reason:
      `its handler of request ${quote(request)} no longer gives ${id} the answer that its caller got. If a deploy changed ` +
      `the handler, guard the change with patched(). ${NOT_DETERMINISTIC}`,
  };
}

export function conditionOnClock(location: string | null): Finding {
  return {
    kind: "condition",
    subject: location ?? "until",
    reason:
      `the condition of until()${place(location)} would become true as time passes, but it is looked at only when ` +
      "something happens in the run. Leave the clock out of it, and give until() a timeout.",
  };
}
