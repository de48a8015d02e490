import { inspect } from "../api/runs/previews-for-tools.js";
import { withRuntime } from "../api/launch.js";
import { meantId } from "../api/runs/pasted-ids.js";

/** A request's fields without the space that was pasted with an id, unless some run's id really has it. */
export async function withMeantIds(fields: Record<string, unknown>): Promise<Record<string, unknown>> {
  const meant = { ...fields };
  for (const key of ["id", "parent", "forkedFrom"]) {
    const text = fields[key];
    if (isPadded(text)) meant[key] = await withRuntime(({ store }) => meantId(store, text));
  }
  const { idPrefix } = fields;
  if (isPadded(idPrefix) && (await inspect.list({ idPrefix, limit: 1 }, 0)).length === 0)
    meant.idPrefix = idPrefix.trim();
  return meant;
}

function isPadded(text: unknown): text is string {
  return typeof text === "string" && text !== text.trim();
}
