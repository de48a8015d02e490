import { type ErrorCode, PerdureError } from "perdure";
import { expect, onTestFinished, vi } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import type { Store } from "../../../runtime/store/store.js";

export async function refused(call: Promise<unknown>, code: ErrorCode, message: string | RegExp) {
  const error = await call.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(PerdureError);
  expect({ code: error.code, message: error.message }).toEqual({
    code,
    message: typeof message === "string" ? expect.stringContaining(message) : expect.stringMatching(message),
  });
}

/** The next call of this method of the store takes effect, and then fails as if its reply had been lost. */
export async function loseReply(subject: keyof Store, method: string, meanwhile?: () => Promise<unknown>) {
  const target = (await withRuntime(async ({ store }) => store[subject])) as unknown as Record<string, () => unknown>;
  const real = target[method]!.bind(target) as (...args: unknown[]) => Promise<unknown>;
  const spy = vi.spyOn(target, method).mockImplementationOnce(async (...args) => {
    await real(...args);
    await meanwhile?.();
    throw new PerdureError("STORE_UNAVAILABLE", "The connection was cut.");
  });
  onTestFinished(() => spy.mockRestore());
  return spy;
}

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
