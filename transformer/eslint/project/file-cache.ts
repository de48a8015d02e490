// The files that a lint reaches, kept between lints. An editor lints for days in one process, so each use of a kept
// file starts with a look at the disk.

import { readFileSync, statSync } from "node:fs";
import { parse } from "../../babel/compile.js";
import { outline } from "../../babel/outline.js";
import type { Outline } from "./outline.js";
import { SourceFile } from "./source-file.js";

/** A longer file is generated or bundled. */
const LARGEST_BYTES = 500_000;
/** A parsed file takes about a hundred times the memory of its text. */
const MOST_KEPT_CHARACTERS = 3_000_000;
/** Some file systems keep times in steps this long, so a second edit within one may leave the time as it was. */
const TIME_STEP_MS = 2000;
/** In a build's output, a step no longer looks like one. */
const COMPILED = /(?:from |require\()["']perdure\/compiled["']/;

export class DiskFile {
  readonly path: string;
  readonly text: string;
  /** What the file's size and times were, if any later edit is sure to change them. */
  stamp?: string;
  #parsed?: SourceFile | null;

  constructor(path: string, text: string) {
    this.path = path;
    this.text = text;
  }

  /** Nothing, for a file that is passed over. */
  get parsed(): SourceFile | undefined {
    if (this.#parsed === undefined) this.#parsed = this.#parse();
    return this.#parsed ?? undefined;
  }

  #parse(): SourceFile | null {
    if (COMPILED.test(this.text)) return null;
    try {
      const tree = parse(this.text, this.path);
      if (tree instanceof SyntaxError) return null;
      return new SourceFile(this.path, this.text, outline(tree.program) as Outline);
    } catch (error) {
      // It is nested more deeply than the stack allows.
      if (error instanceof RangeError) return null;
      throw error;
    }
  }
}

/** The least recently used comes first. */
const kept = new Map<string, DiskFile>();
let keptCharacters = 0;

/** The file as it is on disk now, or nothing if it can't be read. */
export function readFile(path: string): DiskFile | undefined {
  const file = refreshed(path, forget(path));
  if (!file) return undefined;
  kept.set(path, file);
  keptCharacters += file.text.length;
  while (keptCharacters > MOST_KEPT_CHARACTERS) forget(kept.keys().next().value!);
  return file;
}

function forget(path: string): DiskFile | undefined {
  const file = kept.get(path);
  kept.delete(path);
  keptCharacters -= file?.text.length ?? 0;
  return file;
}

function refreshed(path: string, known: DiskFile | undefined): DiskFile | undefined {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(path);
    if (size > LARGEST_BYTES) return undefined;
    const stamp = `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
    if (known?.stamp === stamp) return known;
    const isSettled = Date.now() - mtimeMs > TIME_STEP_MS;
    const text = readFileSync(path, "utf8");
    const file = known?.text === text ? known : new DiskFile(path, text);
    file.stamp = isSettled ? stamp : undefined;
    return file;
  } catch {
    return undefined;
  }
}
