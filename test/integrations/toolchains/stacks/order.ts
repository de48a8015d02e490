// The workflow that every stack runs.
import { expect } from "vitest";
import { type Application, atLast } from "./application.js";

/** The order "fatal" kills its process between its two effects, once. */
export const STEPS = `
import { appendFileSync, existsSync, writeFileSync } from "node:fs";
import process from "node:process";

export class Declined extends Error {}

export async function note(what: string) {
  "use step";
  appendFileSync(process.env.EFFECTS!, what + "\\n");
}

export async function hazard(id: string) {
  "use step";
  if (id === "fatal" && !existsSync(process.env.EFFECTS + ".killed")) {
    writeFileSync(process.env.EFFECTS + ".killed", "");
    process.kill(process.pid, "SIGKILL");
    await new Promise(() => {});
  }
}

export async function charge() {
  "use step";
  throw new Declined("No funds");
}
`;

export const BODY = `
  "use workflow";
  await note("first " + id);
  const declined = await charge().catch((error) => error instanceof Declined && error.constructor.name);
  await hazard(id);
  await note("second " + id);
  return "shipped " + id + " " + declined;
`;

export const ORDER = `${STEPS}\nexport async function order(id: string) {${BODY}}\n`;

export const NOT_COMPILED = /perdure: The workflow at \S+:\d+ was not compiled/;

export function expectCutOff(app: Application) {
  expect(app.effects.filter((effect) => effect.endsWith("fatal"))).toEqual(["first fatal"]);
}

/** The run goes on with nobody asking for it, and its first step is not repeated. */
export async function expectRecovered(app: Application) {
  await atLast(() => expect(app.effects).toContain("second fatal"));
  expect(app.effects.filter((effect) => effect.endsWith("fatal"))).toEqual(["first fatal", "second fatal"]);
}

/** For a server that runs an order at /order?id=…. */
export async function expectToSurviveKill(app: Application, command: string, env?: Record<string, string>) {
  const first = await app.serve(command, env);
  expect(await first.get("/order?id=1")).toBe("shipped 1 Declined");
  await expect(first.get("/order?id=fatal")).rejects.toThrow();
  await first.kill();
  expectCutOff(app);
  const second = await app.serve(command, env);
  await expectRecovered(app);
  expect(first.output + second.output).not.toContain("perdure:");
  return second;
}
