import { fileURLToPath } from "node:url";

const DEPTH = 40;
const FRAME = /^\s*at (async )?(?:(.*?) \()?(.+?):(\d+):(\d+)\)?$/;
/** Loggers, tracers and loaders start timers and write files of their own, none of which a workflow depends on. */
const BACKGROUND =
  /^(pino(-.*)?|sonic-boom|thread-stream|winston(-.*)?|logform|bunyan|log4js|consola|roarr|tslog|debug|dd-trace|newrelic|prom-client|vitest|vite|vite-node|tsx|@(opentelemetry|sentry|logtail|logtape|axiomhq|datadog|vitest)\/.*)$/;

export interface Frame {
  name: string;
  file: string;
  line: number;
  column: number;
  /** The function waits at this place, for the one before it on the stack. */
  waiting: boolean;
}

/** The folder of perdure's own code. In a bundle there is none, and its frames pass for the user's. */
const OWN = /^(.*[\\/]runtime[\\/])engine[\\/]detection[\\/]call-stack\.[jt]s$/.exec(
  pathOf(import.meta.url ?? ""),
)?.[1];

/** Who made a call. Taking it costs microseconds; reading it costs more, and is seldom needed. */
export class CallStack {
  private readonly mapped: { stack?: unknown } = {};
  private readonly raw: { stack?: unknown } = {};
  private parsed: Frame[] | undefined;

  /** `cause` is where the tick that makes this call was queued. */
  constructor(private readonly cause?: CallStack) {
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, "stackTraceLimit", DEPTH);
    Error.captureStackTrace(this.mapped, CallStack);
    if (process.sourceMapsEnabled) Error.captureStackTrace(this.raw, CallStack);
    Reflect.set(Error, "stackTraceLimit", limit);
  }

  /** The frames of the program and its libraries, innermost first, with the lines of the source where those are known. */
  get frames(): Frame[] {
    return (this.parsed ??= parse(this.mapped.stack).concat(this.cause?.frames ?? []));
  }

  /** The same in the code that runs, for when the source that a map names was not deployed. */
  get compiledFrames(): Frame[] {
    const { prepareStackTrace } = Error;
    try {
      Reflect.set(Error, "prepareStackTrace", (_: unknown, sites: unknown[]) =>
        sites.map((site) => `at ${String(site)}`).join("\n"),
      );
      return parse(this.raw.stack);
    } finally {
      Reflect.set(Error, "prepareStackTrace", prepareStackTrace);
    }
  }

  /** Whether the call was made by a logger, a tracer or the loading of a module. */
  get isBackground(): boolean {
    if (/node:internal\/(modules|console)\//.test(String(this.mapped.stack))) return true;
    // Only the frames inside the program's own count: a tracer's `startActiveSpan` may well call the program back.
    const own = this.frames.findIndex(({ file }) => packageOf(file) === undefined);
    return this.frames.slice(0, own < 0 ? undefined : own).some(({ file }) => BACKGROUND.test(packageOf(file)!));
  }

  /** The library that the program called, if the call was made inside one. */
  get library(): string | undefined {
    const own = this.frames.findIndex(({ file }) => packageOf(file) === undefined);
    const outermost = own < 0 ? this.frames.at(-1) : this.frames[own - 1];
    return outermost && packageOf(outermost.file);
  }

  /** The innermost line of the program's own, as `src/pay.ts:12`. */
  get location(): string | null {
    const frame = this.frames.find(({ file }) => packageOf(file) === undefined);
    if (!frame) return null;
    const folder = `${process.cwd()}/`.replaceAll("\\", "/");
    const file = frame.file.replaceAll("\\", "/");
    return `${file.startsWith(folder) ? file.slice(folder.length) : file}:${frame.line}`;
  }

  /** The files of the program's own that are on it. */
  get files(): string[] {
    return [...new Set(this.frames.map(({ file }) => file))].filter((file) => packageOf(file) === undefined);
  }

  /** Whether Node made the call, as `console.log` does when it reads the environment. */
  get isByNode(): boolean {
    const frames = String(this.mapped.stack).split("\n");
    const inner = frames.find((text) => /\bnode:/.test(text) || parse(text).length > 0);
    return inner !== undefined && parse(inner).length === 0;
  }

  /** Whether a function on it has called itself. */
  get isRecursive(): boolean {
    return withoutRecursion(this.frames).length < this.frames.length;
  }

  /** Whether both came by the same places. One may lack outer frames: V8 can't follow every `await` back. */
  matches(other: CallStack): boolean {
    const theirs = other.frames;
    return this.frames.every((frame, depth) => depth >= theirs.length || isSamePlace(frame, theirs[depth]!));
  }
}

/** Keeps only the innermost frame of each function that has a name. */
export function withoutRecursion(frames: Frame[]): Frame[] {
  const first = ({ name, file }: Frame): number => frames.findIndex((one) => one.name === name && one.file === file);
  return frames.filter((frame, depth) => !/^[^<]+$/.test(frame.name) || first(frame) === depth);
}

/** A call and the `await` before it have different columns. */
function isSamePlace(one: Frame, other: Frame): boolean {
  return (
    one.file === other.file && one.line === other.line && (one.waiting !== other.waiting || one.column === other.column)
  );
}

function parse(stack: unknown): Frame[] {
  return String(stack)
    .split("\n")
    .flatMap((text) => {
      const [, waiting, name = "", place, line, column] = FRAME.exec(text) ?? [];
      const file = place && pathOf(place);
      if (!file || /^(?:node:|ext:|native$)/.test(file) || (OWN && file.startsWith(OWN))) return [];
      return [{ name, file, line: Number(line), column: Number(column), waiting: waiting !== undefined }];
    });
}

function pathOf(place: string): string {
  return place.startsWith("file:") ? fileURLToPath(place) : place;
}

function packageOf(file: string): string | undefined {
  return /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(file)?.[1]!.replace("\\", "/");
}
