import { checkOneOf, invalid } from "../../base/argument-checks.js";
import { systemClock } from "../../base/clock.js";
import { hidePasswords } from "../../base/hide-passwords.js";
import { SCHEMA_VERSION } from "../../store/schema/migrations.js";
import { standaloneScript } from "../../store/schema/standalone-migration-sql.js";
import { isPostgres, openDatabase } from "../../store/store.js";
import { announceStore, settingsOf } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { answer, printLines } from "../output.js";

interface Flags extends StoreFlags {
  sql?: boolean;
  dialect?: string;
  from?: number;
}

export async function migrate(flags: Flags): Promise<void> {
  const settings = settingsOf(flags);
  const { database, schema } = settings;
  announceStore(settings);
  if (flags.sql) {
    const { dialect = isPostgres(database) ? "postgres" : "sqlite", from = 0 } = flags;
    if (from > SCHEMA_VERSION) throw invalid("--from", `at most ${SCHEMA_VERSION}, the newest format`, from);
    return printLines(standaloneScript(checkOneOf(dialect, ["postgres", "sqlite"], "--dialect"), schema, from));
  }
  const opened = await openDatabase(database, { schema, migrate: true }, systemClock);
  await opened.close();
  const store = hidePasswords(opened.label);
  answer(flags, { store, format: SCHEMA_VERSION }, `The store at ${store} is up to date, at format ${SCHEMA_VERSION}.`);
}
