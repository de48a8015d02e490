// The ways from a workflow to a helper. ESLint can report only in the file being linted, so what is wrong in another
// file is reported at each place where a way to it leaves this one.

import type { Syntax } from "../../rules/outline-types.js";
import { type SourceFile, fileOf, markOf } from "../project/source-file.js";
import type { Link, Reach } from "./reached-helpers.js";

export interface Route {
  workflow: Syntax;
  /** From the workflow inwards. */
  links: Link[];
  /** The last site in the file being linted, if the helper is in another. */
  exit?: Syntax;
  /** It stays in the file being linted, and each helper on it is plainly named. */
  direct: boolean;
}

export class Routes {
  readonly #reach: Reach;
  readonly #linted: SourceFile;
  readonly #known = new Map<Syntax, Route[]>();
  /** One way to each function: a direct one if there is any. */
  readonly #best = new Map<Syntax, Link[]>();

  constructor(reach: Reach, linted: SourceFile) {
    this.#reach = reach;
    this.#linted = linted;
    const outgoing = new Map<Syntax, Link[]>([...reach.links.keys()].map((code) => [code, []]));
    for (const link of [...reach.links.values()].flat()) outgoing.get(link.from)!.push(link);
    for (const code of reach.links.keys()) if (markOf(code)) this.#best.set(code, []);
    for (const mayInfer of [false, true]) {
      for (const [code, links] of this.#best) {
        for (const link of outgoing.get(code)!) {
          if (!this.#best.has(link.to) && (mayInfer || !link.inferred)) this.#best.set(link.to, [...links, link]);
        }
      }
    }
  }

  /** Not every way, of which there may be millions, but one through each use of the function and through each exit. */
  to(code: Syntax): Route[] {
    if (!this.#known.has(code)) {
      const isHere = fileOf(code) === this.#linted;
      const routes = isHere ? this.#through(code, []) : this.#reach.links.get(code)!.flatMap(this.#fromExits);
      this.#known.set(code, routes);
    }
    return this.#known.get(code)!;
  }

  /** Searches backwards from a link, as far as the file being linted. */
  readonly #fromExits = (last: Link): Route[] => {
    const routes: Route[] = [];
    const seen = new Set([last.to]);
    const pending = [[last]];
    for (const links of pending) {
      const { from, site } = links[0]!;
      if (fileOf(from) === this.#linted) {
        routes.push(...this.#through(from, links, site));
      } else if (!seen.has(from)) {
        seen.add(from);
        for (const link of this.#reach.links.get(from)!) pending.push([link, ...links]);
      }
    }
    return routes;
  };

  #through(code: Syntax, onward: Link[], exit?: Syntax): Route[] {
    const ways = markOf(code)
      ? [[]]
      : this.#reach.links.get(code)!.map((link) => [...this.#best.get(link.from)!, link]);
    return ways.map((way) => {
      const links = [...way, ...onward];
      return { workflow: links[0]?.from ?? code, links, exit, direct: !links.some(({ inferred }) => inferred) };
    });
  }
}
