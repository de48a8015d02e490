import { singleton } from "./process-singletons.js";

/** The most that perdure accepts. Anything past a limit is refused with the code `LIMIT_EXCEEDED`. */
export interface Limits {
  /** Bytes in one stored value: a run's arguments, a result, a message, a chunk. Default: 32 MiB. */
  payload: number;
  /** Levels of objects and arrays inside one another in a stored value. Default: 256. */
  nesting: number;
  /** Bytes in an id or a name. Default, and at most: 1,024. */
  name: number;
  /** Entries in one run's journal. Default: 1,000,000. */
  entries: number;
  /** Bytes in the body of a request to a webhook. Default: 1 MiB. */
  webhookBody: number;
}

export const defaultLimits: Readonly<Limits> = Object.freeze({
  payload: 32 * 1024 * 1024,
  nesting: 256,
  name: 1024,
  entries: 1_000_000,
  webhookBody: 1024 * 1024,
});

/** The limits in force. `launch` assigns to it. */
export const limits: Limits = singleton("limits", () => ({ ...defaultLimits }));
