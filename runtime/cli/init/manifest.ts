import { parseJson } from "../read-input.js";
import { EditedFile, type Outcome } from "./edited-file.js";

interface Fields {
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  scripts?: Record<string, unknown>;
  jest?: unknown;
}

/** The project's package.json, to which more than one stack may make a change. */
export class Manifest {
  private readonly file = new EditedFile("package.json");
  private readonly summaries: string[] = [];
  text = this.file.text ?? "{}";
  readonly fields = (parseJson(this.text, "package.json", "Correct it, and run this again.") ?? {}) as Fields;
  readonly dependencies = { ...this.fields.dependencies, ...this.fields.devDependencies };
  readonly scripts = Object.values(this.fields.scripts ?? {}).map(String);

  has(dependency: string): boolean {
    return Object.hasOwn(this.dependencies, dependency);
  }

  change(text: string | undefined, summary: string): void {
    this.text = text ?? this.text;
    this.summaries.push(summary);
  }

  get outcomes(): Outcome[] {
    const { file, text, summaries } = this;
    return summaries.length > 0
      ? [{ file, text: text === file.text ? undefined : text, summary: summaries.join("; ") }]
      : [];
  }
}
