// What a cancellation must not break. `brokenPromise` in cancellation.ts knows these effects by their kinds and labels.
import { type Feature, mayImportPerdure, type Writer } from "./feature.js";

/** Half of the sagas are declined at their end, so that they also compensate when nobody cancels. */
function writeSaga(w: Writer) {
  const { n } = w;
  const declined = w.pick(false, true);
  const [first, second] = [w.label("#1"), w.label("#2")];
  const rest = () => `${w.body()}\nawait ${declined ? "decline" : "confirm"}(${w.label()});`;
  const inTry = (charge: string) => () =>
    `const charges${n} = [];
    try {
      charges${n}.push(await ${charge}(${first}));
      charges${n}.push(await charge(${second}));
      ${rest()}
    } catch (error) {
      for (const id of charges${n}) await refund(id);
      throw error;
    }`;
  const inHelper = (helper: string) => () =>
    `await ${helper}(async (onFailure) => {
      for (const label of [${first}, ${second}]) {
        const id = await charge(label);
        onFailure(() => refund(id));
      }
      ${rest()}
    });`;
  const text = w.variant({
    catch: inTry("charge"),
    "charged by a child": () => (w.mark("children"), inTry("payment")()),
    "undo list in a helper": inHelper("saga"),
    "shielded undo list": inHelper("shieldedSaga"),
    ".catch": () => `const id${n} = await charge(${first});
      await (async () => {
        ${rest()}
      })().catch(async (error) => {
        await refund(id${n});
        throw error;
      });`,
    "return in catch": () => {
      w.mark("swallows");
      return `await (async () => {
        const id = await charge(${first});
        try {
          ${rest()}
        } catch {
          return refund(id);
        }
      })();`;
    },
    "after the catch block": () => `const id${n} = await charge(${first});
      let failure${n};
      try {
        ${rest()}
      } catch (error) {
        failure${n} = error;
      }
      if (failure${n}) {
        await refund(id${n});
        throw failure${n};
      }`,
    "after allSettled": () => {
      w.mark("concurrent");
      return `const results${n} = await Promise.allSettled([
          charge(${w.label("|a#1")}),
          pay(${w.label("|b")}).then(() => ${declined ? "decline" : "confirm"}(${w.label("|a")})),
        ]);
        if (results${n}[1].status === "rejected") {
          if (results${n}[0].status === "fulfilled") await refund(results${n}[0].value);
          throw results${n}[1].reason;
        }`;
    },
  });
  if (!declined) return text;
  return `try {
      ${text}
    } catch (error) {
      if (error.code !== "no_funds") throw error;
      out.push("declined");
    }`;
}

export const cleanUpFeatures: Feature[] = [
  {
    name: "hold",
    weight: 4,
    write(w) {
      const { n } = w;
      const work = () => `${w.body()}\nout.push(await pay(${w.label()}));`;
      const inHelper = (helper: string) => () => `await ${helper}(${w.label()}, async () => {\n${work()}\n});`;
      const inFinally = (release: string) => () =>
        `const held${n} = await hold(${w.label()});
        try {
          ${work()}
        } finally {
          await ${release};
        }`;
      return w.variant({
        finally: inFinally(`release(held${n})`),
        "shield in finally": mayImportPerdure(w.place) && inFinally(`shield(() => release(held${n}))`),
        "finally in a helper": inHelper("withHold"),
        "shield in a helper": inHelper("withShieldedHold"),
        "await using": () => `{\nawait using held${n} = await holding(${w.label()});\n${work()}\n}`,
        ".finally": () => `const held${n} = await hold(${w.label()});
          await (async () => {
            ${work()}
          })().finally(() => release(held${n}));`,
      });
    },
  },
  {
    name: "using",
    write: (w) => `{
        using span${w.n} = { [Symbol.dispose]: () => out.push("disposed") };
        ${w.body()}
        out.push(await pay(${w.label()}));
      }`,
  },
  { name: "saga", weight: 4, write: writeSaga },
  {
    name: "loop that swallows errors",
    weight: 3,
    write(w) {
      w.mark("swallows");
      const { n } = w;
      const payees = w.pick('["ann", "bob", "cy"]', '["ann", "closed", "cy", "di"]');
      const label = w.label("#${index}");
      const call = `payOut(${label}, payee)`;
      const loop = (attempt: string) => `const failed${n} = [];
        for (const [index, payee] of ${payees}.entries()) {
          ${attempt}
        }
        out.push(failed${n});`;
      const inTry = (work: string) => loop(`try {\n${work}\n} catch {\nfailed${n}.push(payee);\n}`);
      const durable = mayImportPerdure(w.place);
      return w.variant({
        catch: () => inTry(`await ${call};`),
        ".catch": () => loop(`await ${call}.catch(() => failed${n}.push(payee));`),
        "in a helper": () => `out.push(await forEachSettled(${payees}, (payee, index) => ${call}));`,
        "with a sleep": durable && (() => inTry(`await sleep(${w.duration(1)});\nawait ${call};`)),
        "a name for each step": durable && (() => inTry(`await step(\`pay-\${payee}\`, () => ${call});`)),
        children: () => (w.mark("children"), inTry(`await payoutRun(${label}, payee);`)),
      });
    },
  },
];
