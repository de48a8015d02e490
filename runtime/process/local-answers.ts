import type { RunWrite, WaitResult, WaitTarget } from "../store/records.js";

/** What a look for the target would find in a write that this process has just committed, at the time `at`. */
export function answerIn({ notes, chunks }: RunWrite, at: number, target: WaitTarget): WaitResult | undefined {
  if (target.kind === "event") {
    const note = notes?.find(({ kind, key }) => kind === "event" && key === target.key);
    return note && { kind: "event", at, payload: note.value };
  }
  if (target.kind !== "stream") return undefined;
  const isWanted = ({ key, position, payload }: NonNullable<typeof chunks>[number]): boolean =>
    key === target.key && (position >= target.from! || payload === null);
  const wanted = chunks?.filter(isWanted) ?? [];
  if (wanted.length === 0) return undefined;
  return { kind: "stream", at, chunks: wanted[0]!.position === target.from ? wanted : undefined };
}
