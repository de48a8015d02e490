// What database libraries give for a statement. They are known by their shape, since a bundler may rename their classes.
import type { Registration } from "../registration.js";
import { defineField, type Fields } from "../format.js";
import { prototypesOf } from "../value-kinds.js";

const PG_FIELD = ["name", "tableID", "columnID", "dataTypeID", "dataTypeSize", "dataTypeModifier", "format"];
/** Kysely's results of an insert, an update, a delete and a merge have only these. */
const KYSELY_COUNT = /^(insertId|num(InsertedOrUpdated|Updated|Changed|Deleted)Rows)$/;

/** The data of an instance that has no method worth keeping, which is stored as a plain object. */
export function plainResult(value: object): object | undefined {
  const fields = value as Fields;
  if (typeof fields.addCommandComplete === "function" && Array.isArray(fields.rows)) {
    const { command, rowCount, oid, rows } = fields;
    return { command, rowCount, oid, rows, fields: fields.fields };
  }
  const keys = Object.keys(value);
  const isResult =
    keys.length > 0 && (keys.every((key) => KYSELY_COUNT.test(key)) || String(keys) === String(PG_FIELD));
  return isResult && hasNoMethods(value) ? { ...value } : undefined;
}

const PG_INTERNAL = /^_?(types|parsers|rowCtor|rowAsArray|prebuiltEmptyResultObject)$/i;

/** A hook that renames keys, such as Objection's for Knex, copies a result of `pg` to a plain object, parsers and all. */
export function withoutPgInternals(value: object): object {
  if (!("rowAsArray" in value && "rowCount" in value && "rows" in value && "fields" in value)) return value;
  return Object.fromEntries(Object.entries(value).filter(([key]) => !PG_INTERNAL.test(key)));
}

function hasNoMethods(value: object): boolean {
  const [own, ...inherited] = prototypesOf(value);
  return inherited.length === 1 && Reflect.ownKeys(own!).every((key) => key === "constructor");
}

/** The rows of postgres.js: an array, with a count and more that no key lists. */
class Result extends Array<unknown> {
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }
}

const ROWS_PROPERTIES = ["count", "command", "columns"];

const postgresRows: Registration = {
  name: "postgres.Result",
  prototype: Result.prototype,
  custom: {
    encode(result) {
      const { count, command, columns } = result as Fields;
      // Each column also has the function that parses it.
      const described = (columns as Fields[] | null)?.map(({ name, table, number, type }) => ({
        ...{ name, table, number, type },
      }));
      return { rows: Array.from(result as Result), count, command, columns: described ?? null };
    },
    decode(data) {
      const stored = data as Fields;
      const result = new Result();
      for (const row of stored.rows as unknown[]) result.push(row);
      for (const key of ROWS_PROPERTIES) defineField(result, key, stored[key], false);
      return result;
    },
  },
};

/** An interval of `pg`'s. What its methods give is stored with its fields, so it comes back frozen. */
class PostgresInterval {}

const INTERVAL_METHODS = ["toPostgres", "toISO", "toISOString", "toISOStringShort"];

const pgInterval: Registration = {
  name: "pg.Interval",
  prototype: PostgresInterval.prototype,
  custom: {
    encode(interval) {
      const methods = interval as Record<string, () => string>;
      const texts = INTERVAL_METHODS.filter((name) => name in interval).map((name) => [name, methods[name]!()]);
      return { fields: { ...interval }, texts: Object.fromEntries(texts) as unknown };
    },
    decode(data) {
      const { fields, texts } = data as { fields: Fields; texts: Fields };
      const interval = Object.assign(new PostgresInterval(), fields);
      for (const name of INTERVAL_METHODS) if (name in texts) defineField(interval, name, () => texts[name], false);
      return Object.freeze(interval);
    },
  },
};

export function resultRegistration(value: object): Registration | undefined {
  if (Array.isArray(value)) return ROWS_PROPERTIES.every((key) => key in value) ? postgresRows : undefined;
  const { toPostgres, toISO } = value as Fields;
  return typeof toPostgres === "function" && typeof toISO === "function" ? pgInterval : undefined;
}

export function resultRegistrationNamed(name: string): Registration | undefined {
  return [postgresRows, pgInterval].find((registration) => registration.name === name);
}
