import { describe, expect, test } from "vitest";
import { expectProjectReports, expectReports, lint, parsers, suggested, workflow } from "./lint.js";

const RULE = "perdure/no-cancellation-risk";
const STEPS = ["pay", "ship", "refund", "notify"].map((name) => `async function ${name}() { "use step"; }`).join(" ");
const HEAD = `import { CancelledError, map, receive, shield, sleep, start, step, wait } from "perdure"; ${STEPS}\n`;
const program = (text) => HEAD + workflow(text);

const swallowed = [
  "for (const p of order) try { await pay(p); } ‹catch› { console.log(p); continue; }",
  "try { await pay(); } ‹catch› (error) { console.log(error); } await ship();",
  "if (order) { try { await sleep(5); } ‹catch› { await notify(); } } return ship();",
  "await pay().catch(‹() => null›); await pay().catch(‹console.error›); await ship();",
  "const paying = pay(); try { await paying; } ‹catch› {} await ship();",
  "try { await pay(); } ‹catch› (error) { if (error instanceof TypeError) throw error; } await ship();",
  "async function quietly(work) { try { await work(); } ‹catch› {} } --- await quietly(pay); await ship();",
  "await map(order, async () => { try { await pay(); } ‹catch› {} }, { concurrency: 2 });",
];

const passedOn = [
  "try { await pay(); } catch (error) { if (error instanceof CancelledError) throw error; } await ship();",
  "try { await pay(); } catch (error) { if (!(error instanceof TypeError)) throw error; } await ship();",
  "function check(error) { if (!error.expected) throw error; } --- try { await pay(); } catch (e) { check(e); } await ship();",
  "try { await pay(); } catch { return; } for (;;) try { await pay(); } catch { break; } await ship();",
  "await pay().catch((error) => Promise.reject(error)); await pay().catch(order.handler); await ship();",
  "try { JSON.parse(order); } catch {} await ship(); try { await notify(); } catch {} return 1;",
  "let failure; try { await pay(); } catch (error) { failure = error; } if (failure) throw failure; await ship();",
  "const paid = await pay().catch(() => null); if (!paid) return; await ship();",
  "if (order) { try { await notify(); } catch {} return; } await ship();",
  "try { await pay(); } catch (error) { for (const p of order) try { await refund(p); } catch {} throw error; }",
  "async function undoAll(all) { for (const undo of all) try { await undo(); } catch {} } --- try { await pay(); } finally { await undoAll(order); }",
  "await shield(async () => { await refund().catch(() => {}); await notify(); });",
];

const unshielded = [
  'const results = await Promise.allSettled([pay(), ship()]); if (results[1].status === "rejected") await ‹refund›();',
  "const [a, b] = await Promise.allSettled([pay(), ship()]); const failed = [a, b].find(order); if (failed) { await ‹notify›(); throw failed; }",
  'const { done } = await wait([pay()]); await Promise.all(done.map(() => ‹step›("release seat", order)));',
  "let failed; try { await pay(); } catch { failed = true; } if (failed) await ‹refund›();",
  "await pay().then(ship, async () => { await ‹refund›(); });",
  "async function giveUp(error) { await notify(); throw error; } --- await pay().then(ship, ‹giveUp›);",
  "try { await pay(); } catch (error) { await ‹sleep›(5); await notify(); throw error; }",
  "try { await pay(); } finally { await ‹receive›(); await refund(); }",
  "try { await pay(); } finally { const run = await start(checkout, []); await ‹run.result›(); }",
  "const hold = { async [Symbol.asyncDispose]() { await ‹sleep›(5); await refund(); } };",
];

const needsNoShield = [
  "const results = await Promise.allSettled([pay()]); await refund(); if (results[0].value) await ship();",
  "const results = await Promise.allSettled([pay()]); if (results[0].reason) await shield(() => refund());",
  "try { await pay(); } catch (error) { await refund(); throw error; } finally { await notify(); }",
  "await pay().catch(async (error) => { await refund(); throw error; });",
  "const undo = () => shield(() => refund()); --- await pay().then(ship, undo);",
  "await pay().finally(notify); await pay().catch(refund);",
  "for (let n = 0; ; n++) try { return await pay(); } catch (error) { if (n > 3) throw error; await sleep(5); await notify(); }",
  "try { await pay(); } catch (error) { if (await receive()) return pay(); throw error; }",
  "for (;;) try { await pay(); } finally { await sleep(5); }",
  "try { await pay(); } finally { await shield(async () => { await sleep(5); await refund(); }); }",
];

const mistaken = [
  "try { await ship(); } catch { for (const p of order) { await ‹pay›(p); await sleep(5); } }",
  "try { await ship(); } catch (error) { if (!error.expected) throw error; while (order.pop()) await ‹pay›(); }",
  "async function retry(work, n) { try { return await work(); } ‹catch› (e) { if (!n) throw e; return retry(work, n - 1); } } --- await retry(pay, 3);",
  'let state = "pay"; while (state) try { state = await ‹pay›(state); } catch (e) { if (state === "release") throw e; state = "release"; }',
  'let failed; for (const phase of order) { if (failed && phase !== "teardown") continue; try { await ‹pay›(phase); } catch (e) { failed = e; } } if (failed) throw failed;',
];

const notMistaken = [
  "try { await ship(); } catch { for (const p of order) await refund(p); for (const p of order) await notify(p); }",
  "try { await ship(); } catch (error) { for (const p of order) await pay(p); throw error; }",
  "try { await ship(); } catch (error) { if (error instanceof CancelledError) for (const p of order) await pay(p); }",
  "try { await ship(); } catch { await shield(async () => { for (const p of order) await pay(p); }); }",
  "try { await ship(); } catch (error) { if (!error.expected) throw error; } for (const p of order) await pay(p);",
  "async function retry(work) { try { return await work(); } catch (e) { if (!e.busy) throw e; return retry(work); } } --- await retry(pay);",
  "async function retry(work) { try { return await work(); } catch { return retry(work); } } --- try { await pay(); } finally { await retry(refund); }",
  'let by = "card"; for (;;) try { return await pay(by); } catch (e) { if (by === "bank") throw e; by = "bank"; }',
  'let state; for (;;) try { if (state === "release") return await shield(() => pay(state)); await pay(state); } catch (e) { if (state) throw e; state = "release"; }',
];

describe.each(Object.entries(parsers))("with %s", (_name, options) => {
  test.each([...swallowed, ...passedOn, ...unshielded, ...needsNoShield, ...mistaken, ...notMistaken])("%s", (text) =>
    expectReports(program(text), RULE, options),
  );
});

test("a helper in another file is judged by where it is called", () => {
  expectProjectReports({
    "saga.ts": `export class Saga {
      undos: (() => Promise<void>)[] = [];
      async undoAll() { for (const undo of this.undos) try { await undo(); } catch {} }
    }
    export async function quietly(work) { try { await work(); } catch (error) { console.log(error); } }`,
    "flow.ts": program(`import { Saga, quietly } from "./saga.js"; --- const saga = new Saga();
      try { await ‹quietly(pay)›; await ship(); } catch (error) { await saga.undoAll(); throw error; }
      await quietly(notify);`),
  });
});

test("a retry by recursion in another file is reported at its call", () => {
  expectProjectReports({
    "retry.ts": `export async function retry(work, tries = 3) {
      try { return await work(); } catch (error) { if (tries <= 1) throw error; return retry(work, tries - 1); }
    }`,
    "flow.ts": program('import { retry } from "./retry.js"; --- await ‹retry(() => pay())›; await ship();'),
  });
});

describe("suggestions", () => {
  const RETHROW = "if (error instanceof CancelledError) throw error;";
  test.each([
    ["try { await pay(); } catch {} await ship();", `try { await pay(); } catch (error) { ${RETHROW} } await ship();`],
    [
      "try { await pay(); } catch (error) {\n  order(error);\n} await ship();",
      `try { await pay(); } catch (error) {\n  ${RETHROW}\n  order(error);\n} await ship();`,
    ],
    [
      "try { await pay(); } catch { await refund() } await ship();",
      `try { await pay(); } catch (error) { await refund(); ${RETHROW} } await ship();`,
    ],
    [
      "await pay().catch(() => ({})); await ship();",
      `await pay().catch((error) => { ${RETHROW} return ({}); }); await ship();`,
    ],
    [
      "const [a] = await Promise.allSettled([pay()]); if (a.reason) {\n  await refund();\n  await notify();\n  throw a.reason;\n}",
      "const [a] = await Promise.allSettled([pay()]); if (a.reason) {\n  await shield(async () => {\n    await refund();\n    await notify();\n  });\n  throw a.reason;\n}",
    ],
    [
      "try { await pay(); } finally { await sleep(5); await refund(); }",
      "try { await pay(); } finally { await shield(async () => { await sleep(5); await refund(); }); }",
    ],
    ["await pay().then(ship, () => refund());", "await pay().then(ship, () => shield(async () => refund()));"],
    ["await pay().then(ship, refund);", "await pay().then(ship, () => shield(() => refund()));"],
  ])("%s", (before, after) => expect(suggested(program(before))).toBe(program(after)));

  test.each([
    "try { await pay(); } catch ({ message }) {} await ship();",
    "let failed; try { await pay(); } catch { failed = true; } await ship(); if (failed) await notify();",
    "try { await pay(); } finally { await sleep(5); if (order) return; await refund(); }",
    "try { await pay(); } finally { await sleep(5); const id = await refund(); order(id); }",
  ])("none is safe for %s", (text) => {
    expect(lint(program(text))).toHaveLength(1);
    expect(suggested(program(text))).toBeUndefined();
  });
});
