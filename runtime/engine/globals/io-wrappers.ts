// Effects that workflow code has outside a step, which every replay would have again. Reading is left alone: if it
// gives another answer in a replay, the calls that depend on it show that. So is writing to a file that is open
// already, which is what loggers do.
import { createHook } from "node:async_hooks";
import childProcess from "node:child_process";
import fs from "node:fs";
import { Socket } from "node:net";
import { PerdureError } from "../../base/errors.js";
import { workflowCode } from "./calling-workflow.js";

const WRITES = "writeFile appendFile mkdir mkdtemp rm rmdir unlink rename copyFile cp truncate symlink link open".split(
  " ",
);
const DENO_WRITES = "writeFile writeTextFile mkdir remove rename copyFile truncate symlink link".split(" ");
const SPAWNS = "spawn exec execFile fork".split(" ");

type Call = (this: unknown, ...args: unknown[]) => unknown;

function writes(name: string, [target, flags]: unknown[]): boolean {
  if (name.startsWith("open")) return typeof flags === "string" && /[wa+]/.test(flags);
  return typeof target !== "number";
}

/** Those whose result the caller needs. */
const ANSWERING = /open|mkdtemp|Stream|child_process|spawn/;

/** An effect is kept from happening in a run that has stalled on it, and in a replay that is only a check. */
function watched(real: Call, label: string, counts: (args: unknown[]) => boolean, promises: boolean): Call {
  return new Proxy(real, {
    apply(_, self, args: unknown[]): unknown {
      const code = workflowCode();
      if (!code || !counts(args) || code.activity.effect(label, true)) return Reflect.apply(real, self, args);
      if (promises) return new Promise(() => {});
      if (!ANSWERING.test(label)) return undefined;
      throw new PerdureError("WRONG_CONTEXT", `${label}() was called in a workflow, outside any step.`);
    },
  });
}

function wrap(owner: object, prefix: string, names: string[], counts: typeof writes): void {
  for (const name of names) {
    const real: unknown = Reflect.get(owner, name);
    if (typeof real !== "function") continue;
    const promises = owner !== fs && owner !== childProcess && !/Sync$|^spawn/.test(name);
    const standIn = watched(real as Call, `${prefix}.${name}`, (args) => counts(name, args), promises);
    Reflect.set(owner, name, standIn);
  }
}

/** For good, because modules keep the functions that they find when they load. */
export function wrapEffects(): void {
  const withSync = (names: string[]): string[] => names.flatMap((name) => [name, `${name}Sync`]);
  wrap(fs, "fs", [...withSync(WRITES), "createWriteStream"], writes);
  wrap(fs.promises, "fs.promises", WRITES, writes);
  wrap(childProcess, "child_process", withSync(SPAWNS), () => true);
  const write: unknown = Reflect.get(Socket.prototype, "_writeGeneric");
  if (typeof write === "function") Reflect.set(Socket.prototype, "_writeGeneric", socketWriter(write as Call));
  const { Bun, Deno } = globalThis as { Bun?: { stdout: unknown; stderr: unknown }; Deno?: object };
  if (Bun) wrap(Bun, "Bun", ["write", ...withSync(["spawn"])], (_, [to]) => to !== Bun.stdout && to !== Bun.stderr);
  if (Deno) wrap(Deno, "Deno", withSync(DENO_WRITES), () => true);
}

const hook = createHook({
  init(_id, type, _trigger, resource: object) {
    const code = workflowCode();
    if (type === "PROMISE") code?.watchdog.promiseMade(resource);
    else code?.activity.started(type, resource);
  },
});

/** A query on a connection that is open already starts nothing that a hook would see. */
function socketWriter(real: Call): Call {
  return function (...args) {
    const code = workflowCode();
    if (code && this !== process.stdout && this !== process.stderr) {
      if (code.hasTurn) code.activity.effect("a write to a socket", false);
      else code.activity.wroteLate();
    }
    return Reflect.apply(real, this, args);
  };
}

/** Replaces one property for as long as turns are being taken. */
export class Loan {
  private real: unknown;
  private standIn: Call | undefined;

  constructor(
    private readonly owner: object,
    private readonly key: string,
    private readonly make: (real: Call) => Call,
  ) {}

  /** Someone has assigned to the property since it was lent. */
  get replaced(): boolean {
    return this.standIn !== undefined && Reflect.get(this.owner, this.key) !== this.standIn;
  }

  lend(): void {
    const real: unknown = Reflect.get(this.owner, this.key);
    if (real !== this.real) this.standIn = typeof real === "function" ? this.make(real as Call) : undefined;
    this.real = real;
    if (this.standIn && !Reflect.set(this.owner, this.key, this.standIn)) this.standIn = undefined;
  }

  /** Undoes such an assignment, or else lets it stand from now on. */
  settle(undo: boolean): void {
    if (undo) Reflect.set(this.owner, this.key, this.standIn);
    else this.lend();
  }

  takeBack(): void {
    if (this.standIn && !this.replaced) Reflect.set(this.owner, this.key, this.real);
  }
}

export const fetchLoan = new Loan(globalThis, "fetch", (real) => watched(real, "fetch", () => true, true));

/** Watches for timers and I/O. The hook is on only during turns, since it slows every promise. Returns what undoes it. */
export function lendWatchers(): () => void {
  fetchLoan.lend();
  hook.enable();
  return takeBack;
}

function takeBack(): void {
  hook.disable();
  fetchLoan.takeBack();
}
