import { createHash } from "node:crypto";

// Unfinished runs depend on every bit of these: they never change.

function digest(parts: readonly (string | number)[]): Buffer {
  return createHash("sha256").update(JSON.stringify(parts)).digest();
}

/** A number from 0 up to 1, with 53 random bits. */
export function deriveNumber(...parts: (string | number)[]): number {
  return Number(digest(parts).readBigUInt64BE() >> 11n) / 2 ** 53;
}

/** A UUID in the form of version 4. */
export function deriveUuid(...parts: (string | number)[]): string {
  const bytes = digest(parts);
  bytes[6] = (bytes[6]! & 0x0f) | 0x40;
  bytes[8] = (bytes[8]! & 0x3f) | 0x80;
  const hex = bytes.toString("hex", 0, 16);
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

/** What a run's keys, ids and random numbers are derived from: its seed, up to any `~`. */
export function rootOf(seed: string): string {
  const end = seed.indexOf("~");
  return end < 0 ? seed : seed.slice(0, end);
}

/**
 * The seed of a run that another makes: a child, or the run itself as it continues as new. If a failover loses that and
 * it is made again, its root is the same, and so are its steps' idempotency keys. `unique` still tells the two apart.
 */
export function seedFrom(maker: string, key: string, unique: string): string {
  return `${deriveUuid(rootOf(maker), "seed", key)}~${unique}${isRepeatable(maker) ? REPEATABLE : ""}`;
}

/** Ends the seed of a run that a step has started under a new id, and those of the runs that it makes. */
export const REPEATABLE = "~repeatable";

export function isRepeatable(seed: string): boolean {
  return seed.endsWith(REPEATABLE);
}
