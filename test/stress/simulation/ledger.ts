// The workflows of the seeds in which callers talk to runs.
import {
  continueAsNew,
  createHook,
  createWebhook,
  currentRun,
  defineQuery,
  defineRequest,
  resumeHook,
  sleep,
  until,
} from "perdure";
import { Machine } from "./machine.js";

const text = {
  "~standard": {
    version: 1,
    vendor: "simulation",
    validate: async (value: unknown) => (typeof value === "string" ? { value } : { issues: [{ message: "no text" }] }),
  },
} as const;

/** Both give the length of the log with their item in it. */
export const put = defineRequest<[item: string], number>("put", { input: text });
export const putSlowly = defineRequest<[item: string, takes: number], number>("putSlowly");
export const close = defineRequest<[expected: number]>("close");
export const read = defineQuery<[], string[]>("read");

async function work(takes: number) {
  "use step";
  await Machine.current().delay(takes);
}

/** Logs what it is sent. The log is replaced and not changed, so a life that ended too soon would lose items. */
export async function ledger(lifetime: number, patience: number, log: string[], expected: number): Promise<string[]> {
  "use workflow";
  const append = (item: string) => (log = [...log, item]).length;
  const hook = createHook({ token: currentRun().id, schema: text });
  read.handle(() => log);
  put.handle(append);
  putSlowly.handle(async (item, takes) => {
    await work(takes);
    return append(item);
  });
  close.handle((count) => void (expected = count));
  while (log.length < expected && currentRun().entries < lifetime) {
    const over = until(() => log.length >= expected || currentRun().entries >= lifetime);
    const value = await Promise.race([hook, over, sleep(patience)]);
    if (typeof value === "string") append(value);
  }
  return log.length < expected ? continueAsNew(lifetime, patience, log, expected) : log;
}

/** Makes each kind of call from a workflow, where no key of the caller's makes it safe to repeat. */
export async function courier(id: string, name: string) {
  "use workflow";
  const place = await putSlowly.call(id, [`${name} request 0`, 20]);
  await resumeHook(id, `${name} hook 0`, { keepFor: "1d" });
  return [place, await read.call(id, [], { timeout: "1m" })] as const;
}

async function callBack(token: string, value: unknown) {
  "use step";
  await resumeHook(token, value);
}

/** Its steps send to its tokens at once, which fails unless those are live. */
export async function approval() {
  "use workflow";
  const [hook, webhook] = [createHook(), createWebhook()];
  await callBack(hook.token, "yes");
  const answer = await hook;
  hook.dispose();
  await callBack(webhook.token, new Request("http://simulation.invalid/", { method: "DELETE" }));
  return `${answer} ${(await webhook).method}`;
}
