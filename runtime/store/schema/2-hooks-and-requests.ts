// What format 2 adds for hooks, requests and queries.
import { grantLike } from "./2-grants.js";
import { lockPolitely } from "./lock-for-alter.js";

/** `id` is the type of a column that is compared byte by byte, and `prefix` begins the name of an index. */
const tables = (id: string, prefix: string): string => `
-- The run that has each token. A row counts only while that run is unfinished. seed and seq say in which life of the
-- run, and in the turn of which entry, the hook was created.
create table perdure.hooks (
  token ${id} primary key,
  run_id ${id} not null,
  kind text not null,
  seed text not null,
  seq integer not null
);
create index ${prefix}hooks_by_run on perdure.hooks (run_id);

-- The values sent to tokens. One with a run_id has become a message of that run, and stays for its key. One without is
-- kept for a hook to come, and has its payload and its place in line.
create table perdure.hook_values (
  token ${id} not null,
  key ${id} not null,
  run_id ${id},
  expires_at bigint not null,
  place integer,
  payload text,
  primary key (token, key)
);
create index ${prefix}hook_values_kept on perdure.hook_values (token, place) where run_id is null;
create index ${prefix}hook_values_by_run on perdure.hook_values (run_id) where run_id is not null;
create index ${prefix}hook_values_by_expiry on perdure.hook_values (expires_at);

-- What a process without a workflow's code asks the workers about a run. due_at is when a worker should next look at it.
create table perdure.questions (
  id ${id} primary key,
  workflow text not null,
  instance text,
  pin text,
  due_at bigint not null,
  expires_at bigint not null,
  question text not null,
  answer text
);
create index ${prefix}questions_by_time on perdure.questions (due_at);
`;

const ANSWERS =
  "-- A request is a message with an answer. answered_by is the seq of the entry in whose turn it got that.";

export const SQLITE_HOOKS_AND_REQUESTS = `
${ANSWERS}
alter table perdure.messages add column answer text;
alter table perdure.messages add column answered_by integer;
${tables("text", "perdure_")}`;

/** A step of its own. */
export const POSTGRES_ANSWERS = `${lockPolitely("messages")}
${ANSWERS}
alter table perdure.messages add column if not exists answer text, add column if not exists answered_by integer;
`;

export const POSTGRES_HOOKS = `
select answer from perdure.messages limit 0;
${tables('text collate "C"', "")}
${grantLike("messages", ["hooks", "hook_values", "questions"])}
`;
