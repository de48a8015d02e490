import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { quote } from "../../base/argument-checks.js";
import { decodeText } from "../../base/text-file.js";
import { fileProblem } from "../read-input.js";

/** What `init` will do to one file. */
export interface Outcome {
  file: EditedFile;
  /** Absent if the file stays as it is. */
  text?: string;
  summary: string;
  /** What the file needs to have installed. */
  packages?: string[];
}

/** One of the user's files. It is saved with the line ends that it had, and as UTF-8, which every tool reads. */
export class EditedFile {
  /** Undefined if there is no such file. */
  readonly text: string | undefined;
  private readonly mark: string = "";
  private readonly lineEnd: string = "\n";

  constructor(readonly path: string) {
    if (!existsSync(path)) return;
    let bytes: Buffer;
    try {
      bytes = readFileSync(path);
    } catch (cause) {
      throw fileProblem(path, "read", cause);
    }
    this.text = decodeText(bytes, `The file ${quote(path)}`);
    if (bytes.toString("utf8", 0, 3) === "\ufeff") this.mark = "\ufeff";
    if (/\r\0?\n/.test(bytes.toString("latin1"))) this.lineEnd = "\r\n";
  }

  save(text: string): void {
    try {
      mkdirSync(dirname(this.path), { recursive: true });
      writeFileSync(this.path, this.mark + text.replaceAll("\n", this.lineEnd));
    } catch (cause) {
      throw fileProblem(this.path, "written", cause);
    }
  }
}

const EXTENSIONS = ["ts", "mts", "cts", "js", "mjs", "cjs"];

/** The script of this name, whichever extension it has. */
export function findScript(stem: string): string | undefined {
  return EXTENSIONS.map((extension) => `${stem}.${extension}`).find((path) => existsSync(path));
}
