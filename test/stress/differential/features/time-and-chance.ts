// A time goes into an effect as `time(label, milliseconds)` and a random value as `ref(text)`, for `comparable` to find.
import { type Feature, mayImportPerdure, type Writer } from "./feature.js";

/** Uses a value in two effects, with the statements inside between them. */
function usedTwice(w: Writer, value: string) {
  return `const value${w.n} = ${value};
    await pay(${w.label("a")}, value${w.n});
    ${w.body()}
    out.push(await pay(${w.label("b")}, value${w.n}));`;
}

const variants = (expressions: Record<string, string | false>) =>
  Object.fromEntries(Object.entries(expressions).map(([name, text]) => [name, text !== false && (() => text)]));

export const timeAndChanceFeatures: Feature[] = [
  {
    name: "clock",
    weight: 3,
    write(w) {
      const read = w.variant(
        variants({
          "Date.now": "Date.now()",
          "new Date": "new Date().getTime()",
          now: mayImportPerdure(w.place) && "now().getTime()",
          dayjs: 'dayjs().add(2, "hour").valueOf()',
          luxon: "DateTime.utc().plus({ days: 1 }).toMillis()",
          "in a helper": `clocks.${w.pick("now", "date", "dayjs", "luxon", "lodash")}()`,
        }),
      );
      return usedTwice(w, `\`time(\${tag}/${w.n}, \${${read}})\``);
    },
  },
  {
    name: "chance",
    weight: 3,
    write(w) {
      const draw = w.variant(
        variants({
          "crypto.randomUUID": "crypto.randomUUID()",
          "Math.random": "Math.random()",
          "uuid of perdure": mayImportPerdure(w.place) && "uuid()",
          "uuid package": "v4()",
          lodash: '_.shuffle(_.range(20)).join("-")',
          "in a helper": `references.${w.pick("global", "imported", "random", "uuid", "lodash")}()`,
        }),
      );
      return usedTwice(w, `\`ref(\${${draw}})\``);
    },
  },
  {
    name: "sleep",
    weight: 4,
    fits: mayImportPerdure,
    write(w) {
      const length = w.duration(w.pick(1, 2, 3));
      const until = w.variant(
        variants({
          duration: `${length}`,
          date: `new Date(Date.now() + ${length})`,
          dayjs: `dayjs().add(${length}, "millisecond").toDate()`,
          luxon: `DateTime.now().plus(${length}).toJSDate()`,
          "date from a helper": `dueIn(${length})`,
        }),
      );
      return `await sleep(${until});\nawait pay(${w.label()});`;
    },
  },
  {
    name: "lodash",
    write(w) {
      return `for (const chunk of _.chunk(_.sortBy([3, 1, 2]), 2)) {
        out.push(_.pick(await pay(${w.label("-${chunk[0]}")}, _.sum(chunk)), "details"));
      }`;
    },
  },
];
