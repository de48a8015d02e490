// Runs before each test file, in the sandbox that Jest makes for it.
import childProcess from "node:child_process";
import crypto from "node:crypto";
import fs from "node:fs";
import { Socket } from "node:net";
import { runInThisContext } from "node:vm";

type Emit = (event: string, ...args: unknown[]) => boolean;

const UNCAUGHT = ["unhandledRejection", "rejectionHandled", "uncaughtException"];
const real = runInThisContext("process") as { emit: Emit };

// perdure wraps functions of Node's modules, which all sandboxes share. Left there, they would keep each one in memory.
const owners = [
  fs,
  fs.promises,
  childProcess,
  crypto,
  Object.getPrototypeOf(crypto.webcrypto) as object,
  Socket.prototype,
];
const functions = owners.flatMap((owner) =>
  Object.entries(Object.getOwnPropertyDescriptors(owner))
    .filter(([, { value }]) => typeof value === "function")
    .map(([key, { value }]) => ({ owner, key, value: value as unknown })),
);

// The sandbox has a copy of `process`, where perdure waits in vain for a rejection that a workflow catches late.
// An accessor, because Jest assigns the original again whenever it has written to its cache.
const { emit: original } = real;
const passingOn =
  (emit: Emit): Emit =>
  (event, ...args) =>
    (UNCAUGHT.includes(event) && (process.emit as Emit)(event, ...args)) || emit.call(real, event, ...args);
let current = passingOn(original);
Object.defineProperty(real, "emit", {
  configurable: true,
  get: () => current,
  set: (emit: Emit) => void (current = passingOn(emit)),
});

(Reflect.get(globalThis, "afterAll") as ((hook: () => void) => void) | undefined)?.(() => {
  Object.defineProperty(real, "emit", { configurable: true, writable: true, value: original });
  for (const { owner, key, value } of functions) Reflect.set(owner, key, value);
});
