// Ids as a person pastes them into the CLI or the dashboard. An id may hold any text, so what was typed is tried first.
import type { Store } from "../../store/store.js";

/** The id of the run that was meant, or the text itself if there is none. */
export async function meantId(store: Store, text: string): Promise<string> {
  const trimmed = text.trim();
  const readings = new Set([text, trimmed, fromJson(trimmed) ?? text, unescaped(trimmed)]);
  if (readings.size === 1) return text;
  for (const id of readings) if (!id.includes("\0") && (await store.journals.status(id))) return id;
  return text;
}

/** The string, if the text is one in JSON. */
export function fromJson(text: string): string | undefined {
  try {
    return text.startsWith('"') ? (JSON.parse(text) as string) : undefined;
  } catch {
    return undefined;
  }
}

/** Tables show control characters as escapes. */
function unescaped(text: string): string {
  return text.replace(/\\(?:n|u([\da-f]{4}))/g, (_, code = "a") => String.fromCharCode(parseInt(code, 16)));
}
