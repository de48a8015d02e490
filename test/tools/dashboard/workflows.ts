import { configure, createHook, currentStep, receive, sleep } from "perdure";

/** How often `pay` has been executed, and whether it fails. */
export const gateway = { down: false, calls: 0 };

export async function echo<T>(value: T) {
  "use step";
  return value;
}

async function pay(message: string) {
  "use step";
  gateway.calls++;
  if (gateway.down) throw Object.assign(new Error(message), { code: message });
  return "paid";
}

async function flaky() {
  "use step";
  if (currentStep().attempt < 3) throw new Error(`attempt ${currentStep().attempt} failed`);
  return "third time";
}
configure(flaky, { retries: 2, retryDelay: 1 });

export async function greet(value: unknown) {
  "use workflow";
  return await echo(value);
}

export async function purchase(message: string) {
  "use workflow";
  await echo(message);
  return await pay(message);
}

export async function approval() {
  "use workflow";
  await Promise.all([flaky(), greet("from the child")]);
  const answer = await receive("approve");
  return await echo(answer);
}

/** What lets each call of `hold` end. */
export const gates = new Map<string, () => void>();

async function hold(name: string) {
  "use step";
  await new Promise<void>((resolve) => gates.set(name, resolve));
  return name;
}

export async function gated() {
  "use workflow";
  await Promise.all([hold("first"), hold("second")]);
}

export async function hooked() {
  "use workflow";
  return await createHook({ token: "<b>token" });
}

export async function nap() {
  "use workflow";
  await sleep("3d");
}

export async function many(length: number) {
  "use workflow";
  for (let done = 0; done < length; done += 500) {
    await Promise.all(Array.from({ length: Math.min(500, length - done) }, (_, index) => echo(done + index)));
  }
}

export async function report(_time: Date) {
  "use workflow";
  return "reported";
}
