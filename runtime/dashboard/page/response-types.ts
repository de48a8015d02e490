// What the routes answer, as it arrives. Only types come from the server, so the two can't drift apart.
import type { reads, writes } from "../routes.js";

type Json<T> = T extends Date ? string : T extends object ? { [Key in keyof T]: Json<T[Key]> } : T;
type Answers<Routes> = {
  [Name in keyof Routes]: Routes[Name] extends { answer(...args: never[]): Promise<infer T> } ? Json<T> : never;
};

export type Reads = Answers<typeof reads>;
export type Writes = Answers<typeof writes>;

export type Run = Reads["runs.get"]["run"];
export type Status = Run["status"];
export type Step = Reads["runs.steps"]["steps"][number];
export type Queue = Reads["queues.list"]["queues"][number];
export type Schedule = Reads["schedules.list"]["schedules"][number];
export type Worker = Reads["workers.list"]["workers"][number];
export type HistoryEvent = Reads["runs.history"]["events"][number];
