// A module that is evaluated again makes its classes anew. The latest copy is the one that stored values become, and
// code that holds an earlier one must still recognise them.
import type { RegisteringCall } from "../base/repeated-registration.js";

export interface Copy {
  Class: { prototype: object; name: string };
  call: RegisteringCall;
}

export function isCopyOf(earlier: Copy, { Class, call }: Copy): boolean {
  if (!call.repeatsLine(earlier.call)) return false;
  // In a build of Next.js the place of a call says nothing, a minifier may have been at the name, and nothing is edited.
  if (call.isInNext && process.env.NODE_ENV === "production") return membersOf(Class) === membersOf(earlier.Class);
  return Class.name === earlier.Class.name;
}

function membersOf({ prototype }: Copy["Class"]): string {
  return Object.getOwnPropertyNames(prototype).join();
}

const ordinary = Function.prototype[Symbol.hasInstance];

/** Makes an instance of any of them an instance of each. */
export function joinCopies(copies: readonly Copy[]): void {
  for (const { Class } of copies) {
    const own = Object.getOwnPropertyDescriptor(Class, Symbol.hasInstance);
    // A test of the class's own stays. Ours is told by being read-only.
    if (own?.writable) continue;
    Reflect.defineProperty(Class, Symbol.hasInstance, {
      configurable: true,
      value(this: unknown, value: unknown): boolean {
        if (this === Class && copies.some((copy) => ordinary.call(copy.Class, value))) return true;
        return (Object.getPrototypeOf(Class) as typeof Object)[Symbol.hasInstance].call(this, value);
      },
    });
  }
}
