import { runs } from "perdure";
import { expect } from "vitest";
import { eventually, untilStatus } from "../../support/stores.js";

export const STRICT = { defaults: { workflow: { strict: true } } };

export async function warningsOf(id: string) {
  return (await runs.history(id)).filter(({ kind }) => kind === "warning").map(({ detail }) => detail);
}

export async function stallOf(id: string) {
  await untilStatus(id, "stalled");
  return ((await runs.get(id))!.error as Error).message;
}

export function untilSuspended(id: string, entries: number) {
  return eventually(async () => expect(await runs.get(id)).toMatchObject({ status: "suspended", entries }));
}
