// Code that perdure can't make right. Only a program that has one of these may be caught.
import type { Feature, Writer } from "./feature.js";

export const EARLY_UUID = "uuid loaded before perdure";

const pause = (w: Writer) => `await sleep(${w.duration(1)});`;

function readOnceUsedTwice(w: Writer, value: string) {
  return `const value${w.n} = ${value};
    await pay(${w.label("a")}, value${w.n});
    ${pause(w)}
    await pay(${w.label("b")}, value${w.n});`;
}

export const hazards: Feature[] = [
  {
    name: "a step changes its this",
    write: (w) => `const invoice = new Invoice();
      await invoice.collect(${w.label("a")});
      ${pause(w)}
      if (!invoice.paid) await invoice.collect(${w.label("b")});`,
  },
  {
    name: "a step changes its argument",
    write: (w) => `const cart = { items: ["tea"] };
      await addShipping(${w.label("a")}, cart);
      await pay(${w.label("b")}, cart.items);`,
  },
  {
    name: "process.env",
    write: (w) => readOnceUsedTwice(w, w.pick("currentFee()", "Number(process.env.LAW_FEE)")),
  },
  {
    name: "time zone",
    write: (w) => readOnceUsedTwice(w, w.pick("new Date(0).getMonth()", 'dayjs(0).format("YYYY-MM")')),
  },
  {
    name: "a memoised step",
    write: (w) => `await cachedRate(${w.label("rate")});
      ${pause(w)}
      await pay(${w.label()}, await cachedRate(${w.label("rate")}));`,
  },
  {
    name: "a helper writes a file",
    write: (w) => `audit(${w.label()});\n${pause(w)}\nawait pay(${w.label()});`,
  },
  {
    name: "an unstorable result",
    write: (w) => `try {
        await payWithTime(${w.label()});
      } catch (error) {
        if (error instanceof CancelledError) throw error;
        await payByInvoice(${w.label()});
      }`,
  },
  {
    name: "a timer",
    write(w) {
      w.mark("concurrent");
      return `await pay(${w.label()}, await ${w.pick("delay(2)", 'withTimeout(receive("nothing"), 2)')});`;
    },
  },
  { name: EARLY_UUID, write: (w) => readOnceUsedTwice(w, w.pick("`ref(${references.uuid()})`", "`ref(${v4()})`")) },
];
