// The compiler sees a workflow's own text, and not the helpers and libraries that it calls. For those, the globals
// that would differ in a replay have stand-ins. Each asks whose code is calling, and for any other is the real thing.
import { syncBuiltinESMExports } from "node:module";
import { lineageHooks } from "../../codec/errors/error-classes.js";
import { singleton } from "../../base/process-singletons.js";
import { lendRaces } from "../operations/promise-combinators.js";
import { lendHandlers } from "../stopping/cleanup-callbacks.js";
import { lendChance, wrapRandomUuid } from "./randomness.js";
import { wrapTimeoutSignals } from "./timeout-signals.js";
import { lendClock, lendStopwatch } from "./date.js";
import { widenInstanceOf } from "./instance-of.js";
import { fetchLoan as ownFetchLoan, lendWatchers, wrapEffects } from "./io-wrappers.js";
import { lendKeptCopies, replaceWhileLoading } from "./kept-by-libraries.js";

/** Of the copy of the package that loaded first, which is also the one whose turns are taken. */
export const fetchLoan = singleton("globals.fetch", () => ownFetchLoan);

/** What modules may keep a copy of. Call it before they load. */
export function wrapModules(): void {
  singleton("globals.modules", () => {
    wrapRandomUuid();
    wrapEffects();
    wrapTimeoutSignals();
    replaceWhileLoading();
    lineageHooks.onDecoded = widenInstanceOf;
    syncBuiltinESMExports();
    return true;
  });
}

/** Puts the stand-ins in place while turns are being taken, and only then. Returns what undoes it. */
export function lendGlobals(): () => void {
  singleton(
    "globals.webcrypto",
    () => globalThis.crypto && wrapRandomUuid(Object.getPrototypeOf(globalThis.crypto) as never),
  );
  const undo = [
    lendKeptCopies(),
    lendRaces(),
    lendHandlers(),
    lendClock(),
    lendStopwatch(),
    lendChance(),
    lendWatchers(),
  ];
  return () => {
    for (const takeBack of undo) takeBack();
  };
}
