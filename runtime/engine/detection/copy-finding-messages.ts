// What is caught because the workflow gets a copy of a step's outcome, and not the thing itself. See finding-messages.ts.
import { quote } from "../../base/argument-checks.js";
import type { Placed } from "../replay/moved-calls.js";
import { type Finding, place } from "./finding-messages.js";

type Call = Placed & { name: string };

export function lostPart(call: Call, error: Error): Finding {
  return {
    kind: "unstorable",
    subject: `${call.name} part`,
    reason: `${call.id}${place(call.location)} succeeded, but the workflow gets its result with a part left out. ${error.message}`,
    lasting: true,
  };
}

export function staleGetter(key: string, location: string | null): Finding {
  return {
    kind: "unstorable",
    subject: `get ${key}`,
    reason:
      `it reads ${quote(key)}${place(location)} of a step's result that it has changed. That was a getter, and only its value ` +
      "as the step ended is stored. Compute it with a function, or return an instance of a class given to registerClass().",
  };
}

export function comparedClass(name: string, location: string | null): Finding {
  return {
    kind: "unstorable",
    subject: `class ${name}`,
    reason:
      `it uses the \`constructor\`${place(location)} of a stored error of the class ${quote(name)}. That has the class's name, ` +
      "but is not equal to it. Test with instanceof, or give the class to registerClass().",
  };
}

export function returnedItem(call: Call): Finding {
  return {
    kind: "unstorable",
    subject: `${call.name} item`,
    reason:
      `${call.id}${place(call.location)} returned some of the objects that it was given. The workflow gets copies, which ===, ` +
      "includes(), a Set or a Map won't match with its own. Return an id or an index, or else a copy such as { ...item }.",
  };
}

export function thrownConstant(call: Call): Finding {
  return {
    kind: "unstorable",
    subject: `${call.name} constant`,
    reason:
      `${call.id}${place(call.location)} threw an error that was made as its module loaded. The workflow gets a copy, which ` +
      "=== won't match with that constant. Throw a new error, and test its class or its code.",
  };
}
