import { expect, test } from "vitest";
import { controlOf } from "../../runtime/store/user-sql/transaction-control.js";
import { splitStatements } from "../../runtime/store/user-sql/split-statements.js";

test.each([
  ["postgres", `select 'a;''; commit', "b; commit"`],
  ["postgres", String.raw`select e'\'; commit', E'''; commit', '\', date'\'`],
  ["postgres", "do $x$ begin perform $$;$$; commit; end $x$"],
  ["postgres", "select a$$b, $1 /* /* nested */ ; commit */ -- ; commit\n + 1"],
  ["postgres", "create function f() returns int begin atomic select case when true then 1 end; select 2; end"],
  ["postgres", "create procedure p() begin atomic end"],
  ["postgres", "create rule r as on insert to t do (select 1; select 2)"],
  ["postgres", "create trigger t after insert on a execute function f()"],
  ["postgres", "rollback work to savepoint a"],
  ["postgres", "prepare transaction as select 1"],
  ["sqlite", "select [a; commit], `b; commit`, '\\' /* /* */ + 1"],
  ["sqlite", "create temp trigger t after insert on a begin select case when 1 then 2 end; select 2; end"],
] as const)("on %s, %s is one ordinary statement", (dialect, text) => {
  const statements = splitStatements(`;/* first */ ${text} ; COMMIT -- last`, dialect);
  expect(statements.map((statement) => statement.text)).toEqual([text, "COMMIT"]);
  expect(statements.map((statement) => controlOf(statement)?.kind)).toEqual([undefined, "commit"]);
});
