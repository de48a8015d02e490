// What a step sees of its caller's variables and objects, and the keys that it gets.
import { type Feature, mayImportPerdure, type Writer } from "./feature.js";

/** A step whose function reads `value`: the declarations that it needs, and its call. */
function closureOver(w: Writer, label: string, value: string) {
  const { n } = w;
  const effect = `post("pay", ${label}, ${value})`;
  const forms = [
    { call: `step("s${n}", () => ${effect})` },
    { call: `step("s${n}", () => pay(${label}, ${value}))` },
    { call: `step("s${n}", async function () {\nconst seen = ${value};\nreturn post("pay", ${label}, seen);\n})` },
    { before: `async function send${n}() {\n"use step";\nreturn ${effect};\n}`, call: `send${n}()` },
    { before: `const send${n} = () => ${effect};`, call: `step("s${n}", send${n})` },
    { before: `const read${n} = () => ${value};`, call: `step("s${n}", () => post("pay", ${label}, read${n}()))` },
    {
      call: `step({ name: "s${n}", retries: 1, retryDelay: bank.retryDelay }, async () => {
        const receipt = await ${effect};
        await bank.acknowledge(currentStep().attempt);
        return receipt;
      })`,
    },
    ...(w.place.file === "workflow" ? [{ call: `namedStep("s${n}", () => ${effect})` }] : []),
  ];
  return { before: "", ...w.pick(...forms) };
}

/** Ways to make an object, read it, and change it. */
function changingObject(w: Writer, name: string) {
  return w.pick(
    { make: "{ cents: 100 }", read: `${name}.cents`, change: `${name}.cents += 50` },
    { make: "[1, 2]", read: name, change: `${name}.length = 0` },
    { make: "{ lines: [{ count: 1 }] }", read: name, change: `${name}.lines[0].count++` },
    { make: 'new Map([["a", 1]])', read: `[...${name}]`, change: `${name}.set("b", 2)` },
    { make: 'new Set(["a"])', read: `[...${name}]`, change: `${name}.delete("a")` },
    { make: "new Date(0)", read: `${name}.toISOString()`, change: `${name}.setUTCDate(9)` },
    { make: "new Account(3)", read: `${name}.fee`, change: `${name}.fee = 4` },
  );
}

export const stepFeatures: Feature[] = [
  {
    name: "closure over a variable",
    weight: 3,
    fits: mayImportPerdure,
    write(w) {
      const { n } = w;
      return w.variant({
        "changed after the call": () => {
          const { before, call } = closureOver(w, w.label(), `cents${n}`);
          return `let cents${n} = 100;
            ${before}
            const sent${n} = ${call};
            cents${n} = 130;
            out.push(await sent${n}, cents${n});`;
        },
        "counted down": () => {
          w.mark("concurrent");
          const { before, call } = closureOver(w, w.label(`|\${left${n}}`), `Math.min(left${n}, 100)`);
          return `let left${n} = 150;
            const parts${n} = [];
            ${before}
            while (left${n} > 0) {
              parts${n}.push(${call});
              left${n} -= 100;
            }
            out.push(await Promise.all(parts${n}));`;
        },
        batches: () => {
          w.mark("concurrent");
          const { before, call } = closureOver(w, w.label(`|\${batch${n}[0]}`), `batch${n}`);
          return `let batch${n} = [];
            const sent${n} = [];
            ${before}
            for (const item of [1, 2, 3, 4]) {
              batch${n}.push(item);
              if (batch${n}.length < 2) continue;
              sent${n}.push(${call});
              ${w.pick(`batch${n} = [];`, `batch${n}.length = 0;`)}
            }
            out.push(await Promise.all(sent${n}));`;
        },
        "running total": () => {
          const { before, call } = closureOver(w, w.label(`-\${total${n}}`), `total${n}`);
          return `let total${n} = 1;
            ${before}
            while (total${n} < 50) total${n} += 30 + (await ${call}).kind.length;
            out.push(total${n});`;
        },
        "polled flag": () => {
          w.mark("concurrent");
          return `let ready${n} = false;
            const polling${n} = step("s${n}", async () => {
              for (let polls = 0; !ready${n} && polls < 200; polls++) await bank.pause();
              return post("transfer", ${w.label("|poll")}, ready${n});
            });
            await pay(${w.label("|first")});
            ready${n} = true;
            out.push(await polling${n});`;
        },
      });
    },
  },
  {
    name: "closure over an object",
    weight: 2,
    fits: mayImportPerdure,
    write(w) {
      const { n } = w;
      const { make, read, change } = changingObject(w, `order${n}`);
      const { before, call } = closureOver(w, w.label(), read);
      return `const order${n} = ${make};
        ${before}
        const sent${n} = ${call};
        ${change};
        out.push(await sent${n}, ${read});`;
    },
  },
  {
    name: "argument changed after the call",
    write(w) {
      const { n } = w;
      return `const cart${n} = { items: ["tea"] };
        const sent${n} = ${w.pick("pay", "payUnreliably")}(${w.label()}, cart${n});
        cart${n}.items.push("milk");
        out.push(await sent${n}, cart${n});`;
    },
  },
  {
    name: "step method",
    weight: 2,
    write(w) {
      const { n } = w;
      const account = () => `const account${n} = new ${w.pick("Account", "SavingsAccount")}(5);`;
      return w.variant({
        instance: () => `${account()}
          out.push(await account${n}.debit(${w.label("a")}));
          account${n}.fee++;
          out.push(await account${n}.debit(${w.label("b")}));`,
        static: () => `out.push(await ${w.pick("Account", "SavingsAccount")}.open(${w.label()}));`,
        "this changed after the call": () => `${account()}
          const sent${n} = account${n}.debit(${w.label()});
          account${n}.fee = 9;
          out.push(await sent${n});`,
      });
    },
  },
  {
    name: "step in a step",
    weight: 2,
    write(w) {
      const call = (name: string) => () => `out.push(await ${name}(${w.label()}));`;
      return w.variant({
        "in turn": call("transferInTurn"),
        "at once": () => (w.mark("concurrent"), call("transferAtOnce")()),
        "two deep": call("transferWithFee"),
        retried: call("transferUnreliably"),
      });
    },
  },
  { name: "retry", write: (w) => `out.push(await payUnreliably(${w.label()}, 20));` },
];
