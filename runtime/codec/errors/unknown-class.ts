// A decoded error's class may not be known, and `error.constructor.name` is still to be right. So it gets one more
// prototype, whose `constructor` is a stand-in with that name. No stand-in can make `error.constructor === Declined`
// hold; code that tests that shows itself by reading `constructor` and then nothing of it.
import { singleton } from "../../base/process-singletons.js";
import { defineField } from "../format.js";

interface ClassHooks {
  /** Whether the error that is being decoded is to get a stand-in. */
  standsIn?: () => boolean;
  /** `wasUsed` says whether a property of the stand-in has been read since. */
  onRead?: (name: string, wasUsed: () => boolean) => void;
}

export const classHooks = singleton("codec.classHooks", (): ClassHooks => ({}));
const standIns = singleton("codec.classStandIns", () => new WeakSet<object>());

export function isStandIn(prototype: object): boolean {
  return standIns.has(prototype);
}

/** A prototype that adds nothing to `base` but the name of a class that extends it. */
export function standInFor(name: string, base: object): object {
  let uses = 0;
  const Class = new Proxy(base.constructor, {
    get(Base, key): unknown {
      uses++;
      return key === "name" ? name : Reflect.get(Base, key);
    },
  });
  const constructor: PropertyDescriptor = {
    get(): unknown {
      const before = uses;
      classHooks.onRead?.(name, () => uses > before);
      return Class;
    },
    set(this: object, value: unknown) {
      defineField(this, "constructor", value);
    },
  };
  const prototype = Object.create(base, { constructor }) as object;
  standIns.add(prototype);
  return prototype;
}
