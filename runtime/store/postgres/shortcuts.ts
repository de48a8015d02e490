import type { Batch, NewRun, RunWrite } from "../records.js";

const ENTRY_COLUMNS = "run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload";
const WRITE_TYPES = "text, bigint, text, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text";
const SETTINGS = "returns boolean language plpgsql set enable_seqscan = off set lock_timeout = '2s'";

/**
 * What `perdure.append` does, for the three batches of a run that has its process to itself: a third quicker. Each does
 * all of its batch, or nothing and gives false. This text is part of the first migration.
 */
export const SHORTCUT_FUNCTIONS = `
create function perdure.create_one(text, text, text, text, text, bigint, bigint, text, text, text, text)
${SETTINGS}
as $body$
begin
  insert into perdure.runs (
    id, workflow, instance, status, seed, epoch, worker, begun, created_at, started_at, timeout, deadline_at,
    app_version, fingerprint, trace, input)
  select $2, $3, $4, 'running', $5, 1, id, true, $6, $6, $7, $6 + $7, $8, $9, $10, $11
  from (select id from perdure.workers where id = $1 for key share) alive on conflict (id) do nothing;
  return found;
end
$body$;

create function perdure.append_one(${WRITE_TYPES})
${SETTINGS}
as $body$
begin
  insert into perdure.entries (${ENTRY_COLUMNS})
  select id, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13
  from (select id from perdure.runs where id = $1 and epoch = $2 and seed = $3 for no key update) owned;
  return found;
end
$body$;

create function perdure.finish_one(${WRITE_TYPES}, text, text, bigint)
${SETTINGS}
as $body$
begin
  update perdure.runs set status = $14, output = $15, ended_at = $16, epoch = epoch + 1, waiting = null
  where id = $1 and epoch = $2 and seed = $3 and not watched;
  if not found then return false; end if;
  insert into perdure.entries (${ENTRY_COLUMNS}) values ($1, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13);
  return true;
end
$body$;
`;

export interface Call {
  text: string;
  values: unknown[];
}

export function callText(name: string, parameters: number): string {
  return `select perdure.${name}(${Array.from({ length: parameters }, (_, index) => `$${index + 1}`).join(", ")}) as result`;
}

const CREATE_ONE = callText("create_one", 11);
const APPEND_ONE = callText("append_one", 13);
const FINISH_ONE = callText("finish_one", 16);

/** The call that can do all of the batch, if there is one. */
export function shortcutFor({ repeated, worker, now, creates, writes }: Batch): Call | undefined {
  if (repeated || creates.length + writes.length !== 1) return undefined;
  return creates[0] ? creation(creates[0], worker) : writing(writes[0]!, now);
}

/** A run that is created as running is on no queue, and has no key but its id. */
function creation(run: NewRun, worker: string | null): Call | undefined {
  if (run.status !== "running" || run.parent !== undefined) return undefined;
  const { id, workflow, instance, seed, createdAt, timeout, appVersion, fingerprint, trace, input } = run;
  return {
    text: CREATE_ONE,
    values: [worker, id, workflow, instance, seed, createdAt, timeout, appVersion, fingerprint, trace, input],
  };
}

function writing({ id, epoch, seed, entries, departure }: RunWrite, now: number): Call | undefined {
  if (entries.length !== 1) return undefined;
  const { seq, operation, kind, ok, attempts, startedAt, endedAt, location, digest, payload } = entries[0]!;
  const values = [id, epoch, seed, seq, operation, kind, ok, attempts, startedAt, endedAt, location, digest, payload];
  if (!departure) return { text: APPEND_ONE, values };
  if (departure.kind !== "finish") return undefined;
  return { text: FINISH_ONE, values: [...values, departure.status, departure.payload, now] };
}
