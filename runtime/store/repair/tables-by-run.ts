/** Those with a `run_id`, except `knocks`: a worker clears those away as it answers them. */
export const TABLES_BY_RUN = [
  "entries",
  "notes",
  "chunks",
  "messages",
  "waits",
  "history",
  "joins",
  "step_waits",
  "exclusive_slots",
  "hooks",
  "hook_values",
];
