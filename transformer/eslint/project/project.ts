import type { Reference } from "../../rules/checks/nondeterministic-apis.js";
import type { Syntax } from "../../rules/outline-types.js";
import { type DiskFile, readFile } from "./file-cache.js";
import { Resolver } from "./resolver.js";
import type { SourceFile } from "./source-file.js";

/** Where an import leads: to a package's export, or to a node of the project and the keys to take from its value. */
export type Origin = Reference | { node: Syntax; path: readonly string[] };

/** For each barrel, the `export *` in which a name was last seen. It is only tried first, so it may be stale. */
const lastFoundIn = new WeakMap<SourceFile, Map<string, string>>();

const DECLARED = /^export (?:async )?(?:function|const|class) (\w+)/gm;

/** The project's files, as one lint sees them. */
export class Project {
  readonly #linted: SourceFile;
  readonly #resolver = new Resolver();
  readonly #files = new Map<string, DiskFile | undefined>();

  constructor(linted: SourceFile) {
    this.#linted = linted;
  }

  /** Follows an import through any re-exports. A whole module is its file's node. */
  follow(reference: Reference, importer: SourceFile, seen = new Set<string>()): Origin | undefined {
    const path = this.#resolver.find(reference.module!, importer.path);
    if (!path) return reference;
    const file = this.#open(path);
    return file && this.#exported(file, reference.path, seen);
  }

  #exported(file: SourceFile, path: readonly string[], seen: Set<string>): Origin | undefined {
    const [name, ...rest] = path;
    const { named, whole } = file.exports;
    if (name === undefined) return { node: whole ?? file.root, path };
    const key = `${file.path}\0${name}`;
    if (seen.has(key)) return undefined;
    seen.add(key);
    const value = named.get(name);
    if (value && "kind" in value) return { node: value, path: rest };
    if (value) return this.follow({ module: value.module, path: [...value.path, ...rest] }, file, seen);
    // The default import of a CommonJS module is the whole of it.
    if (name === "default") return this.#exported(file, rest, seen);
    return whole ? { node: whole, path } : this.#inStars(file, path, seen);
  }

  #inStars(barrel: SourceFile, path: readonly string[], seen: Set<string>): Origin | undefined {
    const name = path[0]!;
    const { stars } = barrel.exports;
    if (!lastFoundIn.has(barrel)) lastFoundIn.set(barrel, new Map());
    const hints = lastFoundIn.get(barrel)!;
    const packages: string[] = [];
    for (const module of hints.has(name) ? [hints.get(name)!, ...stars] : stars) {
      const found = this.#resolver.find(module, barrel.path);
      if (!found) packages.push(module);
      const text = found ? this.#textOf(found) : "";
      for (const [, declared] of text.matchAll(DECLARED)) hints.set(declared!, module);
      // Most of a barrel's files are spared a parse.
      const file = text.includes(name) || /\bexport\s*\*|\brequire\(/.test(text) ? this.#open(found!) : undefined;
      const origin = file && this.#exported(file, path, seen);
      if (!origin) continue;
      hints.set(name, module);
      return origin;
    }
    // What a package exports is not known, so only a barrel that has nothing else is taken to have it from there.
    return packages.length === 1 && stars.length === 1 ? { module: packages[0], path } : undefined;
  }

  #textOf(path: string): string {
    return (path === this.#linted.path ? this.#linted : this.#read(path))?.text ?? "";
  }

  /** The file being linted may have edits that are not saved. */
  #open(path: string): SourceFile | undefined {
    return path === this.#linted.path ? this.#linted : this.#read(path)?.parsed;
  }

  #read(path: string): DiskFile | undefined {
    if (!this.#files.has(path)) this.#files.set(path, readFile(path));
    return this.#files.get(path);
  }
}
