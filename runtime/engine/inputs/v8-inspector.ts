// Reads what JavaScript keeps from other code, through V8's inspector. The session is synchronous and within the
// process: no port is opened, and the debugger stays off. It can't write. A look takes a fraction of a millisecond.
import type { Runtime, Session } from "node:inspector";

export interface Scope {
  /** Such as `Closure (makeCart)`, `Block` or `Module`. */
  description: string;
  /** A copy of its variables. */
  object: Record<string, unknown>;
}

/** The inspector names objects by ids. Values go to it and come back through this object, whose id is known. */
const box: { value?: unknown } = {};
const objectGroup = "perdure";

/** Null where there is no inspector: Node was built without it, or its permission model forbids it. */
let connection: { session: Session; boxId: string } | null | undefined;

/**
 * An object's `#private` fields, and those of its internal slots, such as `[[Scopes]]`, that are asked for. Undefined
 * if they can't be read.
 */
export function inspect(object: object, slots: readonly string[] = []): [name: string, value: unknown][] | undefined {
  if (connection === undefined) connection = connect();
  if (!connection) return undefined;
  const { session, boxId } = connection;
  const callOnBox = (functionDeclaration: string, args: Runtime.CallArgument[] = []): Runtime.RemoteObject =>
    post<Runtime.CallFunctionOnReturnType>(session, "Runtime.callFunctionOn", {
      objectId: boxId,
      functionDeclaration,
      arguments: args,
      objectGroup,
    }).result;
  try {
    box.value = object;
    const { objectId } = callOnBox("function () { return this.value; }");
    const { privateProperties = [], internalProperties = [] } = post<
      Record<string, Runtime.InternalPropertyDescriptor[] | undefined>
    >(session, "Runtime.getProperties", { objectId, ownProperties: true, nonIndexedPropertiesOnly: true });
    // A private getter has no value.
    const found = [...privateProperties, ...internalProperties.filter(({ name }) => slots.includes(name))].filter(
      ({ value }) => value,
    );
    callOnBox(
      "function (...values) { this.value = values; }",
      found.map(({ value }) => argumentOf(value!)),
    );
    return found.map(({ name }, index) => [name, (box.value as unknown[])[index]]);
  } catch {
    return undefined;
  } finally {
    box.value = undefined;
    session.post("Runtime.releaseObjectGroup", { objectGroup });
  }
}

function argumentOf({ objectId, unserializableValue, value }: Runtime.RemoteObject): Runtime.CallArgument {
  if (objectId !== undefined) return { objectId };
  return unserializableValue === undefined ? { value: value as unknown } : { unserializableValue };
}

function connect(): typeof connection {
  try {
    const inspector = process.getBuiltinModule("node:inspector");
    const session = new inspector.Session();
    session.connect();
    // Not by way of a global: under a test runner, ours are not the ones that the inspector sees.
    Reflect.set(inspector, Symbol.for(objectGroup), box);
    const expression = `process.getBuiltinModule("node:inspector")[Symbol.for("${objectGroup}")]`;
    const { result } = post<Runtime.EvaluateReturnType>(session, "Runtime.evaluate", { expression, silent: true });
    Reflect.deleteProperty(inspector, Symbol.for(objectGroup));
    return result.objectId === undefined || result.subtype === "error" ? null : { session, boxId: result.objectId };
  } catch {
    return null;
  }
}

function post<T>(session: Session, method: string, parameters: object): T {
  let answer: T | undefined;
  session.post(method, parameters, (_error, result) => void (answer = result as T | undefined));
  if (!answer) throw new Error(`The inspector did not answer ${method}.`);
  return answer;
}
