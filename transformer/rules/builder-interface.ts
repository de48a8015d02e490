/** What stands in for an async function: the same kind of function, not async, that returns `result`. */
export interface Shell<N> {
  result: N;
  /** The name of the nth parameter. There are `length` of them, and nothing reads them. */
  parameter(index: number): string;
  length: number;
  /** Decorators read parameters' decorators and types, so keep all those, with a default from `length` on. */
  keepSignature: boolean;
  /** A name for a declaration that has none. */
  name?: string;
  /** A variable in which to keep a method's computed key. */
  keyVariable?: string;
}

/** How to make and change one parser's nodes. The shape of compiled code is decided once, in terms of this. */
export interface Builder<N> {
  name(name: string): N;
  literal(value: string | true | 0 | undefined): N;
  this(): N;
  /** `object.key`; the key may be `#private`. */
  member(object: N, key: string): N;
  index(object: N, key: N): N;
  call(callee: N, args: N[]): N;
  arrow(parameters: string[], result: N): N;
  array(elements: N[]): N;
  object(properties: Record<string, N>): N;
  /** `{ "name"(…parameters) { return result; } }` */
  objectWithMethod(name: string, parameters: string[], result: N): N;
  /** `{ [key]: value }` */
  objectWithKey(key: N, value: N): N;
  assign(target: N, value: N): N;
  or(left: N, right: N): N;
  sequence(expressions: N[]): N;
  awaited(expression: N): N;

  statement(expression: N): N;
  variable(kind: "const" | "let" | "var", name: string, value?: N): N;
  /** `function name() { return result; }` */
  function(name: string, result: N): N;
  importAll(name: string, specifier: string): N;
  staticBlock(statements: N[]): N;
  privateField(name: string, value: N): N;

  /** A name, a literal or a path of members from the source, for use in one more place. */
  copy(expression: N): N;
  /** A call's arguments, the two sides of a binary expression, or what an `await` or a `for await` waits for. */
  operands(node: N): N[];
  isSpread(node: N): boolean;
  /** The same `await` or `for await`, waiting for something else. */
  withOperand(node: N, operand: N): N;
  /** The same `while`, `do` or `for (;;)`, with another test. */
  withTest(loop: N, change: (test: N | undefined) => N): N;
  /** The same file, block, case or class, with these first, after any directives. */
  prepend(node: N, items: N[]): N;
  /** A function's parameters and body as an anonymous async function, or as an arrow. */
  body(fn: N, asArrow: boolean): N;
  shell(fn: N, shell: Shell<N>): N;
  /** An object with nothing but this method. */
  objectAround(method: N): N;
  /** An object's method as `key: value`. */
  asProperty(method: N, value: N): N;
}
