/** Where a call is, or was. */
export interface Placed {
  id: string;
  location: string | null;
}

/** A call that the journal has under one id, and that the code now makes under another. */
export interface Move {
  recorded: Placed;
  operation: Placed;
}

interface Sighted extends Placed {
  /** Set if only the state of this object differed. */
  subject: object | undefined;
}

/**
 * Ids count the calls of a name, so two calls of one step can trade places and still fit the journal, each with the
 * other's outcome. This keeps the calls that did not agree with their records, each under a key for what it is. One
 * such pair is a changed argument; the same key turning up under another id is a move.
 */
export class MovedCalls {
  private readonly records = new Map<string, Sighted>();
  private readonly operations = new Map<string, Sighted>();

  /** The call that was recorded as `was` is now `is`. */
  differ(recorded: Placed, was: string, operation: Placed, is: string, subject?: object): Move | undefined {
    const earlier = this.operations.get(was);
    const move = isOther(earlier, subject) ? { recorded, operation: earlier } : this.repeats(operation, is, subject);
    if (move) return move;
    this.records.set(was, { id: recorded.id, location: recorded.location, subject });
    this.operations.set(is, { id: operation.id, location: operation.location, subject });
    return undefined;
  }

  /** Whether another call was given the record of what this one is. */
  repeats(operation: Placed, is: string, subject?: object): Move | undefined {
    const recorded = this.records.get(is);
    return isOther(recorded, subject) ? { recorded, operation } : undefined;
  }
}

/** A client that counts its requests shows another count in each call. That is one object changing, and no move. */
function isOther(sighted: Sighted | undefined, subject: object | undefined): sighted is Sighted {
  return sighted !== undefined && (sighted.subject === undefined || sighted.subject !== subject);
}
