// What format 2 adds for limits on steps and on keys. The code that uses it is in store/limits/.
import { grantLike } from "./2-grants.js";
import { lockPolitely } from "./lock-for-alter.js";

const QUEUE_COLUMNS = [
  "partition_rate_limit integer",
  "partition_rate_period bigint",
  "exclusive boolean not null default false",
  "has_steps boolean not null default false",
  "really_paused boolean",
];

/**
 * A worker of format 1 would claim runs past the limits that it does not know. So a queue that has any looks paused to
 * it, and `really_paused` has the truth. Both releases pause and resume a queue by setting `paused`.
 */
const HAS_NEW_LIMITS = "(exclusive or has_steps or partition_rate_limit is not null)";
const CLOSE_QUEUE = `
  update perdure.queues set really_paused = case when ${HAS_NEW_LIMITS} then paused end,
    paused = paused or ${HAS_NEW_LIMITS}
  where name = new.name;`;

const TABLES = ["exclusive_slots", "partition_admissions", "queue_states", "step_partitions", "step_waits"];

function tables(key: string, prefix: string): string {
  return `
-- What a queue's steps hold, as JSON. Each change raises the version.
create table perdure.queue_states (
  queue ${key} not null,
  version bigint not null,
  due_at bigint,
  calling boolean not null,
  state text not null,
  primary key (queue, version)
);

-- The steps that one run has asked for at one time, and that wait for slots. Epoch 0: run_id is a worker's id.
-- line is a hash of queue and partition_key: three long names would not fit into one key.
create table perdure.step_waits (
  run_id ${key} not null,
  queue ${key} not null,
  partition_key ${key} not null,
  line ${key} not null,
  since bigint not null,
  ticket bigint not null,
  epoch bigint not null,
  worker text not null,
  wanted integer not null,
  primary key (run_id, line, since)
);
create index ${prefix}step_waits_in_line on perdure.step_waits (queue, partition_key, since, ticket);

-- Whose turn it is. head is no later than the partition's oldest wait, or null if it has none.
create table perdure.step_partitions (
  queue ${key} not null,
  partition_key ${key} not null,
  version bigint not null,
  turn bigint,
  head bigint,
  primary key (queue, partition_key, version)
);
create index ${prefix}step_partitions_by_turn on perdure.step_partitions (queue, turn) where turn is not null;

create table perdure.partition_admissions (
  queue ${key} not null,
  partition_key ${key} not null,
  at bigint not null,
  runs integer not null
);
create index ${prefix}partition_admissions_by_time on perdure.partition_admissions (queue, partition_key, at);

-- The runs that have taken a slot of an exclusive queue. A row counts while that run is unfinished and on that queue.
create table perdure.exclusive_slots (
  run_id ${key} primary key,
  run_num bigint not null,
  queue ${key} not null,
  partition_key ${key} not null
);
create index ${prefix}exclusive_slots_by_key on perdure.exclusive_slots (queue, partition_key);
`;
}

/** A step of its own, and safe to repeat. */
export const POSTGRES_QUEUES_2 = `${lockPolitely("queues")}
alter table perdure.queues ${QUEUE_COLUMNS.map((column) => `\n  add column if not exists ${column}`).join(",")};
create or replace function perdure.close_queue_to_old() returns trigger language plpgsql as $body$
begin${CLOSE_QUEUE}
  return null;
end
$body$;
create or replace trigger close_queue_to_old after insert or update of paused on perdure.queues
for each row when (pg_trigger_depth() = 0) execute function perdure.close_queue_to_old();
`;

export const POSTGRES_LIMITS_2 = `
select really_paused from perdure.queues limit 0;
${tables('text collate "C"', "")}alter table perdure.partition_admissions replica identity full;

${grantLike("queues", TABLES)}
`;

/** A trigger does not set itself off here, so a new row takes that of an update. */
export const SQLITE_LIMITS_2 = `
${QUEUE_COLUMNS.map((column) => `alter table perdure.queues add column ${column};`).join("\n")}
create trigger perdure_close_queue_to_old after update of paused on perdure.queues
begin${CLOSE_QUEUE}
end;
create trigger perdure_close_new_queue_to_old after insert on perdure.queues
begin
  update perdure.queues set paused = paused where name = new.name;
end;
${tables("text", "perdure_")}`;
