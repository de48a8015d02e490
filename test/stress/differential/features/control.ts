// Other files, other runs, loops, promises and errors. No outcome depends on which of two steps ends first.
import { type Feature, mayImportPerdure } from "./feature.js";

export const controlFeatures: Feature[] = [
  {
    name: "helper",
    weight: 4,
    write: (w) =>
      w.variant({
        "without perdure": () => `out.push(await ${w.extract("plain helper")}(${w.label()}));`,
        "with perdure": () => `out.push(await ${w.extract("helper")}(${w.label()}));`,
      }),
  },
  {
    name: "child",
    weight: 2,
    write(w) {
      w.mark("children");
      return w.variant({
        called: () => `out.push(await ${w.extract("workflow")}(${w.label()}));`,
        started:
          mayImportPerdure(w.place) &&
          (() => `const run${w.n} = await start(${w.extract("workflow")}, [${w.label()}]);
            out.push(await run${w.n}.result());`),
      });
    },
  },
  {
    name: "loop",
    write: (w) => `for (const round${w.n} of [${w.label("a")}, ${w.label("b")}]) {
        const tag = round${w.n};
        ${w.body({ once: false })}
      }`,
  },
  {
    name: "chained promises",
    weight: 2,
    write: (w) =>
      w.variant({
        then: () => `await pay(${w.label("a")}, 1)
          .then((receipt) => pay(${w.label("b")}, receipt.details))
          .then(async (receipt) => {
            out.push(receipt);
            ${w.body()}
          });`,
        reduce: () => `out.push(await [1, 2].reduce(
          (last, cents) => last.then((receipt) => pay(${w.label("-${cents}")}, receipt?.details)), Promise.resolve()));`,
        "async generator": () => `async function* pages${w.n}() {
            for (const page of [1, 2]) yield pay(${w.label("-${page}")});
          }
          for await (const page of pages${w.n}()) out.push(page);`,
      }),
  },
  {
    name: "combinator",
    weight: 3,
    write(w) {
      w.mark("concurrent");
      const calls = () => w.branches().map((branch, index) => `(${branch})(${w.label(`|${index}`)})`);
      return w.variant({
        all: () => `out.push(await Promise.all([\n${calls().join(",\n")},\n]));`,
        allSettled: () => {
          w.mark("swallows");
          return `const settled${w.n} = await Promise.allSettled([
              ${calls().join(",\n")},
              decline(${w.label("|declined")}),
            ]);
            out.push(settled${w.n}.map((one) => one.value ?? one.reason.message));`;
        },
        "race of steps": () => `const quotes${w.n} = [pay(${w.label("|a")}), pay(${w.label("|b")})];
          await ${w.pick(`Promise.race(quotes${w.n})`, `Promise.any(quotes${w.n})`, `firstOf(...quotes${w.n})`)};
          out.push(await Promise.all(quotes${w.n}));`,
        "race with a sleep":
          mayImportPerdure(w.place) &&
          (() => {
            const [soon, late] = [`sleep(${w.duration(1)}).then(() => "soon")`, 'sleep("1h").then(() => "late")'];
            const racers = w.pick(`${late}, pay(${w.label()})`, `${late}, ${soon}`, `receive("nothing"), ${soon}`);
            return `out.push(await ${w.pick(`Promise.race([${racers}])`, `firstOf(${racers})`)});`;
          }),
      });
    },
  },
  {
    name: "receive",
    weight: 2,
    fits: (place) => mayImportPerdure(place) && place.once,
    write(w) {
      const topic = () => w.message(w.pick(2, 0, 5));
      const message = w.variant({
        message: () => `receive(${topic()})`,
        "in time": () => `receive(${topic()}, { timeout: "1h" })`,
        "timed out": () => `receive("nothing", { timeout: ${w.duration(2)} })`,
        "in a new promise": () => `new Promise((resolve, reject) => receive(${topic()}).then(resolve, reject))`,
      });
      return `out.push(await pay(${w.label()}, await ${message}));`;
    },
  },
  {
    name: "instanceof",
    weight: 3,
    write(w) {
      const test = w.variant({
        "in place": () => "error instanceof CardDeclined",
        "in a helper": () => "isDeclined(error)",
        "base class in a helper": () => "isPaymentError(error)",
      });
      const failing = w.pick("decline", "decline", "declinedPayment");
      if (failing === "declinedPayment") w.mark("children");
      return `try {
          await ${failing}(${w.label()});
        } catch (error) {
          if (!(${test})) throw error;
          out.push(error.code, ${test.startsWith("isPayment") ? "error.message" : "error.advice()"});
          ${w.pick("", `await payByInvoice(${w.label()});`)}
        }`;
    },
  },
];
