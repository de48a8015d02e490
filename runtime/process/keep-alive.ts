import { clearInterval, setInterval } from "node:timers";

/** Keeps the process alive while there is a reason to. Every other timer and idle socket of the runtime lets it exit. */
export class KeepAlive {
  private count = 0;
  private readonly timer = setInterval(() => {}, 2 ** 30).unref();

  add(): void {
    if (this.count++ === 0) this.timer.ref();
  }

  remove(): void {
    if (--this.count === 0) this.timer.unref();
  }

  async during<T>(work: Promise<T>): Promise<T> {
    this.add();
    try {
      return await work;
    } finally {
      this.remove();
    }
  }

  close(): void {
    clearInterval(this.timer);
  }
}
