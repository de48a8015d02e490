// What format 2 adds for a run that replaces another. See `repair/replacements.ts`.
import { grantLike } from "./2-grants.js";

const table = (id: string): string => `
-- Runs that wait for the end of the run that they replace, and for that of its clean-up.
create table perdure.replacements (
  new_id ${id} primary key,
  old_id ${id} not null,
  -- If the new run is to take the old one's id: the id that the old one gets then.
  retired_id ${id},
  -- The run whose end is waited for now: the old one, or a descendant of it.
  awaited_id ${id} not null,
  -- The end of the new run's own delay.
  due_at bigint
);
create index ${id === "text" ? "perdure_" : ""}replacements_by_old on perdure.replacements (old_id);
`;

export const SQLITE_REPLACEMENTS_2 = table("text");

export const POSTGRES_REPLACEMENTS_2 = `${table('text collate "C"')}
${grantLike("runs", ["replacements"])}
`;
