import type { Library } from "../../store/user-sql/database-library.js";

/** All that perdure knows of one database library. None is imported: each is known by the shape of its objects. */
export interface Adapter extends Library {
  /** Whether the value is the library's database object, one of its transactions, or neither. */
  roleOf(value: object): "db" | "transaction" | undefined;
  /** Why `transact` can't be used with it, and what to do. It follows "The Knex db given to transaction()". */
  problemWith(db: object): string | undefined;
  /** Has every use of the db's pool pass `checkPoolUse`, from now on. Gives what stands for that pool there. */
  watch(db: object): object;
}

export const NOT_POSTGRES =
  "is not on Postgres. Use it in a step, or leave db out and write SQL with the client that transaction() gives.";

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return (
    value !== null &&
    value !== undefined &&
    names.every((name) => typeof Reflect.get(Object(value), name) === "function")
  );
}
