/** First in, first out, in constant time. */
class Line<T> {
  private items: (T | undefined)[] = [];
  private head = 0;

  get first(): T | undefined {
    return this.items[this.head];
  }

  push(item: T): void {
    this.items.push(item);
  }

  shift(): T {
    const item = this.items[this.head]!;
    this.items[this.head++] = undefined;
    if (this.head >= 1024 && this.head * 2 >= this.items.length) {
      this.items = this.items.slice(this.head);
      this.head = 0;
    }
    return item;
  }
}

/**
 * A queue of runs' work in which one run's many children don't hold the others up. Every second item is of a run that has
 * no parent, if there is one, and for the rest the parents take turns. With a1, a2, a3, b1 and then x pushed, where a
 * and b are parents, it gives x, a1, b1, a2, a3. The items of one parent keep their order, and so do those of none.
 */
export class FairQueue<T extends object> {
  size = 0;
  private readonly parentless = new Line<T>();
  private readonly families = new Line<{ parent: string; line: Line<T> }>();
  private readonly byParent = new Map<string, Line<T>>();
  private childIsNext = false;

  /** What `shift` would give. */
  get first(): T | undefined {
    return this.takesChild() ? this.families.first!.line.first : this.parentless.first;
  }

  push(item: T, parent: string | null | undefined): void {
    this.size++;
    if (parent === null || parent === undefined) return this.parentless.push(item);
    let line = this.byParent.get(parent);
    if (!line) {
      this.byParent.set(parent, (line = new Line()));
      this.families.push({ parent, line });
    }
    line.push(item);
  }

  /** It must not be empty. */
  shift(): T {
    this.size--;
    this.childIsNext = !this.takesChild();
    if (this.childIsNext) return this.parentless.shift();
    const family = this.families.shift();
    const item = family.line.shift();
    if (family.line.first) this.families.push(family);
    else this.byParent.delete(family.parent);
    return item;
  }

  private takesChild(): boolean {
    return this.byParent.size > 0 && (this.childIsNext || !this.parentless.first);
  }
}
