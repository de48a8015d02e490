// npm run schema: rewrites the files in docs/schema/.
import { writeFileSync } from "node:fs";
import { dumpFile, dumpSchema, STORES } from "./dump.js";

for (const store of STORES) writeFileSync(dumpFile(store), await dumpSchema(store));
