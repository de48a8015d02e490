// Dev servers evaluate a module again after an edit, Next.js does so for each of its bundles, and a test may set its
// application up twice. So a name that is registered a second time may be meant for the same thing. Where and when the
// two calls were made tells that from a clash.
import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { singleton } from "./process-singletons.js";

const FRAME = /^\s*at (?!async )(?:.*? \()?(?:async )?(.+?)(?:\?[^:]*)?:(\d+):\d+\)?$/;

/** A stretch is code that runs with no `await` in between, as a module's body does. */
const stretches = singleton("stretches", () => ({ count: 0, open: false }));

/** When the file was last changed. Undefined if there is none. */
export function editTime(file: string): number | undefined {
  try {
    const path = file.startsWith("file:") ? fileURLToPath(file) : file;
    return statSync(/* turbopackIgnore: true */ path, { throwIfNoEntry: false })?.mtimeMs;
  } catch {
    return undefined;
  }
}

/** One call of a function that registers something. */
export class RegisteringCall {
  private readonly stretch = currentStretch();
  private readonly files: string[] = [];
  private readonly lines: string[] = [];
  private readonly edits: string;

  constructor(register: (...args: never[]) => unknown) {
    const holder: { stack?: unknown } = {};
    Error.captureStackTrace(holder, register);
    for (const text of String(holder.stack).split("\n")) {
      const [, file, line] = FRAME.exec(text) ?? [];
      if (!file || /^(?:node|ext):|^native$|[\\/]node_modules[\\/]/.test(file)) continue;
      this.files.push(file);
      this.lines.push(line!);
    }
    this.edits = this.files.map(editTime).join();
  }

  isLaterThan(earlier: RegisteringCall): boolean {
    return this.stretch > earlier.stretch;
  }

  /** Its files are bundles, whose names and lines say nothing. */
  get isInNext(): boolean {
    return isUnderNext() || this.files.some((file) => /(?:^|[\\/])\.next[\\/]/.test(file));
  }

  /** It came later, through the same files of the program. */
  repeatsFile(earlier: RegisteringCall): boolean {
    const isSameFile = this.files.join() === earlier.files.join();
    return this.isInNext ? this.isLaterThan(earlier) || !isSameFile : this.isLaterThan(earlier) && isSameFile;
  }

  /** The same, and from the same lines, unless an edit may have moved them. */
  repeatsLine(earlier: RegisteringCall): boolean {
    const mayHaveMoved = this.isInNext || this.edits !== earlier.edits;
    return this.repeatsFile(earlier) && (mayHaveMoved || this.lines.join() === earlier.lines.join());
  }
}

export function isUnderNext(): boolean {
  return "NEXT_RUNTIME" in process.env || "__NEXT_PRIVATE_STANDALONE_CONFIG" in process.env;
}

function currentStretch(): number {
  if (stretches.open) return stretches.count;
  stretches.open = true;
  void Promise.resolve().then(() => (stretches.open = false));
  return ++stretches.count;
}
