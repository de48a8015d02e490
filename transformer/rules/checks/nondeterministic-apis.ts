// The APIs whose answer differs between a run's first execution and its replay.

/** What an expression stands for, once imports, aliases and destructuring are seen through. */
export interface Reference {
  /** The specifier as it was imported or required. Absent for a global. */
  module?: string;
  /** `["promises", "readFile"]`. A default import starts with `"default"`; a namespace or a `require` adds nothing. */
  path: readonly string[];
}

/** How the expression is used. `Date` is a clock only when it is called, or constructed with no argument. */
export type Use = "call" | "new" | "newWithoutArguments" | "read";

export type Hazard = "clock" | "random" | "order" | "timer" | "io" | "import" | "environment";

/** What the compiler puts in an API's place. */
export type Rewrite = "date" | "dateString" | "epoch" | "random" | "uuid" | "race" | "any" | "all" | "allSettled";

export interface Api {
  /** For messages: `fetch`, `fs.readFile`, `process.env`. */
  label: string;
  hazard: Hazard;
  /**
   * What the compiler does with it inside a workflow's own text: makes it durable, refuses it, or lets it pass for
   * the linter to report. In a helper function it does none of these.
   */
  handling: "rewritten" | "refused" | "reported";
  rewrite?: Rewrite;
  /** In a workflow's own text, the value of a call with no callback is journaled, so a replay gets the same. */
  kept?: true;
  /** Why replay would break, as a clause. */
  reason: string;
  /** What to do, as a sentence. */
  remedy: string;
  /** The export of "perdure" that does the same job durably. */
  replacement?: "now" | "random" | "uuid" | "sleep" | "wait";
}

const inStep = 'a "use step" function, or step("name", () => …)';

const advice: Record<Hazard, Pick<Api, "reason" | "remedy">> = {
  clock: {
    reason: "it gives another time when the run is replayed",
    remedy: `Use now() from "perdure", or read the clock in ${inStep}.`,
  },
  random: {
    reason: "it gives another value when the run is replayed",
    remedy: `Use random() or uuid() from "perdure", or make the value in ${inStep}.`,
  },
  order: {
    reason: "a sleep or receive that loses keeps waiting, and may take a message",
    remedy: 'Write the race in the workflow itself, or use wait() from "perdure".',
  },
  timer: {
    reason: "a timer is lost in a crash, and fires at another point when the run is replayed",
    remedy: `Use sleep() from "perdure", or move it into ${inStep}.`,
  },
  io: {
    reason: "it would happen again on every replay, and may give another answer",
    remedy: `Move it into ${inStep}.`,
  },
  import: {
    reason: "loading a module is I/O, which the journal does not record",
    remedy: `Import it at the top of the file, or load it in ${inStep}.`,
  },
  environment: {
    reason: "the process that replays the run may give another answer",
    remedy: `Pass the value to the workflow as an argument, or read it in ${inStep}.`,
  },
};

type Entry = Pick<Api, "hazard" | "handling" | "rewrite" | "replacement">;

/** By dotted name: a module's has `module:` before it. An entry covers all below it, unless a longer one is `null`. */
const entries = new Map<string, Entry | null>();

function add(entry: Entry | null, prefix: string, names: string): void {
  for (const name of names.split(" ")) entries.set(prefix + name, entry);
}

const refused = (hazard: Hazard): Entry => ({ hazard, handling: "refused" });
const reported = (hazard: Hazard): Entry => ({ hazard, handling: "reported" });
const rewritten = (hazard: Hazard, rewrite: Rewrite, replacement?: Api["replacement"]): Entry => ({
  hazard,
  handling: "rewritten",
  rewrite,
  replacement,
});

add(rewritten("clock", "epoch", "now"), "", "Date.now");
add(rewritten("random", "random", "random"), "", "Math.random");
add(rewritten("random", "uuid", "uuid"), "", "crypto.randomUUID");
for (const name of ["race", "any", "all", "allSettled"] as const) add(rewritten("order", name), "Promise.", name);

add({ ...refused("timer"), replacement: "sleep" }, "", "setTimeout module:timers.setTimeout");
add({ ...refused("timer"), replacement: "sleep" }, "module:timers.promises.", "setTimeout scheduler.wait");
add(refused("timer"), "", "setInterval setImmediate AbortSignal.timeout process.nextTick module:timers");
add(null, "module:timers.", "clearTimeout clearInterval clearImmediate");

add(refused("io"), "", "fetch WebSocket EventSource XMLHttpRequest BroadcastChannel Worker navigator.sendBeacon");
add(refused("io"), "module:", "fs net tls dgram dns http https http2 child_process cluster readline sqlite");
add(refused("io"), "module:", "worker_threads undici node-fetch");
add(null, "module:net.", "isIP isIPv4 isIPv6 BlockList SocketAddress");
add(null, "module:http.", "STATUS_CODES METHODS validateHeaderName validateHeaderValue");
add(null, "module:", "fs.constants fs.promises.constants http2.constants");
add(null, "module:", "undici.Headers undici.FormData undici.Request undici.Response undici.errors");
add(null, "module:node-fetch.", "Headers Request Response FetchError AbortError");
add(refused("import"), "", "require");

add(reported("clock"), "", "performance.now performance.timeOrigin process.hrtime process.uptime Temporal.Now");
add(reported("random"), "crypto.", "getRandomValues randomBytes randomInt randomFill randomFillSync");
add(reported("random"), "crypto.", "generateKey generateKeySync generateKeyPair generateKeyPairSync");
add(reported("random"), "crypto.", "generatePrime generatePrimeSync");
add({ ...reported("random"), replacement: "uuid" }, "module:uuid.", "v4");
add(reported("random"), "module:", "uuid.v1 uuid.v6 uuid.v7 nanoid ulid.ulid @paralleldrive/cuid2.createId");
add(null, "module:nanoid.", "urlAlphabet");
add(reported("io"), "", "crypto.subtle process.stdin process.exit process.kill process.chdir module:axios module:got");
add(null, "module:", "axios.isAxiosError axios.AxiosError axios.HttpStatusCode got.HTTPError got.RequestError");
for (const bun of ["Bun.", "module:bun."]) {
  add(reported("io"), bun, "write file spawn spawnSync $ connect listen serve sql SQL redis RedisClient s3 S3Client");
  add({ ...reported("timer"), replacement: "sleep" }, bun, "sleep");
  add(reported("random"), bun, "randomUUIDv7");
  add(reported("environment"), bun, "env argv");
}
for (const name of "writeFile writeTextFile readFile readTextFile readDir open mkdir remove rename copyFile stat".split(
  " ",
))
  add(reported("io"), "Deno.", `${name} ${name}Sync`);
add(reported("io"), "", "Deno.Command Deno.connect Deno.openKv module:bun:sqlite");
add(reported("environment"), "Deno.", "env args");
add(reported("environment"), "process.", "env argv pid ppid cwd memoryUsage cpuUsage resourceUsage");
add(reported("environment"), "module:os.", "hostname uptime loadavg freemem totalmem cpus networkInterfaces");
add(reported("environment"), "module:os.", "userInfo homedir tmpdir availableParallelism");

/** Those that give a primitive or bytes at once. With more than so many arguments, one is a callback. */
const keptCalls = new Map<string, number>([
  ["crypto.randomBytes", 1],
  ["crypto.randomInt", 2],
  ...[
    ...["crypto.getRandomValues", "crypto.randomFillSync"],
    ...["performance.now", "process.hrtime", "process.hrtime.bigint", "process.uptime"],
    ...["module:uuid.v1", "module:uuid.v4", "module:uuid.v6", "module:uuid.v7"],
    ...["module:nanoid", "module:nanoid.nanoid", "module:ulid.ulid", "module:@paralleldrive/cuid2.createId"],
  ].map((name): [string, number] => [name, Infinity]),
]);

/** Other ways to reach the same thing, applied in order. */
const synonyms: [RegExp, string][] = [
  [/^(?:(?:globalThis|global|window|self)\.)+/, ""],
  [/^module:node:/, "module:"],
  [/^(module:[^.]+)\.default(?=\.|$)/, "$1"],
  [/^(module:\w+)\/promises(?=\.|$)/, "$1.promises"],
  [/^module:nanoid\/[\w-]+/, "module:nanoid"],
  [/^module:(crypto|process)(?=\.|$)/, "$1"],
  [/^module:perf_hooks\./, ""],
  [/^crypto\.webcrypto(?=\.|$)/, "crypto"],
];

function canonicalName({ module, path }: Reference): string {
  const name = (module === undefined ? path : [`module:${module}`, ...path]).join(".");
  return synonyms.reduce((result, [pattern, replacement]) => result.replace(pattern, replacement), name);
}

function describe(label: string, entry: Entry): Api {
  return { label, ...entry, ...advice[entry.hazard] };
}

/** `import(…)`, which is syntax and has no reference. */
export const dynamicImport: Api = describe("import()", refused("import"));

/** What is known against an API, if anything. The compiler refuses only calls and `new`, never a mere mention. */
export function lookUp(reference: Reference, use: Use): Api | undefined {
  const name = canonicalName(reference);
  if (name === "Date") {
    if (use === "newWithoutArguments") return describe("new Date()", rewritten("clock", "date", "now"));
    return use === "call" ? describe("Date()", rewritten("clock", "dateString", "now")) : undefined;
  }
  const parts = name.split(".");
  for (let length = parts.length; length > 0; length--) {
    const key = parts.slice(0, length).join(".");
    const entry = entries.get(key);
    if (entry === null) return undefined;
    if (entry === undefined) continue;
    if (entry.rewrite && key !== name) return undefined;
    if (key === "require" && name !== key) return undefined;
    const api = describe((entry.hazard === "environment" ? key : name).replace(/^module:/, ""), entry);
    return use === "call" && keptCalls.has(name) && reference.module !== "nanoid/async" ? { ...api, kept: true } : api;
  }
  return undefined;
}

/** How many arguments a `kept` API takes before its callback. */
export function argumentsBeforeCallback(reference: Reference): number {
  return keptCalls.get(canonicalName(reference)) ?? Infinity;
}

/** The exports of "perdure" for which a file with no directive is compiled. */
export const stepExports: readonly string[] = ["step", "transaction", "currentStep", "writeStream", "closeStream"];

/** The name of the export of "perdure" that a reference stands for. */
export function perdureExport({ module, path }: Reference): string | undefined {
  return module === "perdure" && path.length === 1 ? path[0] : undefined;
}

/** Whether a function literal passed to this callee is a step's body. */
export function takesStepBody(callee: Reference): boolean {
  const name = perdureExport(callee);
  return name === "step" || name === "transaction";
}
