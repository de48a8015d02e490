/** Where a statement is written. */
export interface Place {
  /** A workflow's own text, a helper in a file that may import perdure, or one in a file that may not. */
  file: "workflow" | "helper" | "plain helper";
  /** It is executed at most once, and by the first run, so that a message can be addressed to it. */
  once: boolean;
}

/**
 * What a feature writes one statement with. The statement may use two variables: `tag`, the path of the branch or round
 * that it is in, and `out`, a list that becomes part of the result. It lets no error out but a cancellation.
 */
export interface Writer {
  place: Place;
  /** A number that no other statement has, for the names of variables. */
  n: number;
  /** One of the options. The first is the plainest. */
  pick<T>(...options: T[]): T;
  /** The same, and the variant's name is counted. A variant that is `false` can't be written in this place. */
  variant(variants: Record<string, (() => string) | false>): string;
  /**
   * An expression for an effect's label, which no other effect of its kind may have. A `|` in it begins the name of a
   * concurrent branch: effects whose labels agree up to there may come in any order.
   */
  label(suffix?: string): string;
  /** In milliseconds. */
  duration(units: number): number;
  /** The statements inside. */
  body(place?: Partial<Place>): string;
  /** The statements inside, as at least two async functions of `tag` that give their own `out`. */
  branches(): string[];
  /** Puts the statements inside into a function of `tag` in a new file, and gives the function's name. */
  extract(file: Place["file"]): string;
  /** Has a message sent to the run, and gives its topic as an expression. */
  message(units: number): string;
  /** Says what the check of a cancelled run has to allow for. */
  mark(trait: Trait): void;
}

/** `concurrent`: operations overlap. `swallows`: code goes on after any error. `children`: there are other runs. */
export type Trait = "concurrent" | "swallows" | "children";

export interface Feature {
  name: string;
  /** How often it is chosen, against the others. Default: 1. */
  weight?: number;
  fits?(place: Place): boolean;
  write(writer: Writer): string;
}

export const mayImportPerdure = (place: Place) => place.file !== "plain helper";
