import { contexts } from "../../engine/async-context.js";
import { currentExecution } from "../../engine/current-context.js";
import { defaultLogger, type Logger } from "../../base/logger.js";

function level(name: keyof Logger): Logger[keyof Logger] {
  return (message, ...details) => {
    const execution = currentExecution();
    if (execution?.replaying || execution?.host.replayOnly) return;
    const logger = contexts.getStore()?.runtime?.settings.logger ?? defaultLogger;
    // A logger's own timers and promises are no business of the run's.
    contexts.run(undefined, () => (logger === defaultLogger ? console : logger)[name](message, ...details));
  };
}

/** A logger that is silent while a workflow replays. In a run it writes to the `logger` of `launch`, or else to the console. */
export const log: Logger = { debug: level("debug"), info: level("info"), warn: level("warn"), error: level("error") };
