// What perdure catches in a workflow's use of hooks, requests and `until`.
import { quote } from "../../base/argument-checks.js";
import { type Finding, place } from "../detection/finding-messages.js";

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

export function conditionOnClock(location: string | null): Finding {
  return {
    kind: "condition",
    subject: location ?? "until",
    reason:
      `the condition of until()${place(location)} would become true as time passes, but it is looked at only when ` +
      "something happens in the run. Leave the clock out of it, and give until() a timeout.",
  };
}
