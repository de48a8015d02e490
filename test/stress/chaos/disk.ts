import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, statfsSync } from "node:fs";

const ROOMY = "size=8g";

/** A file system of our own, in memory, that can be made full. */
export class Disk {
  constructor(readonly path: string) {
    mkdirSync(path);
    const { status, stderr, error } = spawnSync("mount", ["-t", "tmpfs", "-o", `${ROOMY},mode=1777`, "tmpfs", path]);
    if (status !== 0) {
      throw new Error(
        `The fault full-disk needs a tmpfs, and none could be mounted: ${error?.message ?? String(stderr).trim()}\n` +
          "Run as root on Linux, or pass --without full-disk.",
      );
    }
  }

  /** Shrinks it to what it holds. False if it has grown meanwhile. */
  fill() {
    const { blocks, bfree, bsize } = statfsSync(this.path);
    return spawnSync("mount", ["-o", `remount,size=${(blocks - bfree + 4) * bsize}`, this.path]).status === 0;
  }

  get full() {
    return statfsSync(this.path).bfree === 0;
  }

  free() {
    execFileSync("mount", ["-o", `remount,${ROOMY}`, this.path]);
  }

  /** Lazily, since a process that was just killed may still have a file open. */
  remove() {
    spawnSync("umount", ["-l", this.path]);
  }
}
