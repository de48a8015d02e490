import { type Run, start } from "perdure";
import { afterEach, beforeEach, describe, inject } from "vitest";
import { STRICT } from "../../features/ordinary-code/expect-caught.js";
import { onBothStores, TestStore } from "../../support/stores.js";

declare module "vitest" {
  interface ProvidedContext {
    /** Under `test:ai`, the folder in which one version of the SDK is installed. */
    sdk?: string;
  }
}

/** Under `strict`. None of this depends on the store, so only `test:ai` takes the time for Postgres. */
export function onStores(name: string, tests: (store: TestStore) => void) {
  if (inject("sdk")) return onBothStores(name, tests, STRICT);
  describe(name, () => {
    const store = new TestStore("sqlite");
    beforeEach(async () => void (await store.create(), await store.launch(STRICT)));
    afterEach(() => store.destroy());
    tests(store);
  });
}

const bodies: ((...args: unknown[]) => Promise<unknown>)[] = [];

async function scene(index: number, ...args: unknown[]) {
  "use workflow";
  return bodies[index](index, ...args);
}

/** Starts a run whose workflow is this function. It gets what `continueAsNew` needs to call it again. */
export function startRun<T>(body: (...args: never[]) => Promise<T>) {
  return start(scene, [bodies.push(body as never) - 1]) as Promise<Run<T>>;
}

export async function inRun<T>(body: () => Promise<T>) {
  return (await startRun(body)).result();
}
