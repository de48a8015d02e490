import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { dumpFile, dumpSchema, STORES } from "./dump.js";

test.each(STORES)("the schema in the manual is that of a migrated store on %s", async (store) => {
  const advice = `docs/schema/${store}.sql is out of date. Run \`npm run schema\``;
  expect(readFileSync(dumpFile(store), "utf8"), advice).toBe(await dumpSchema(store));
});
