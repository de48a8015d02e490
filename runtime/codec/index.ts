// Values and errors to text and back. The format, described in docs/values.md, is read by every later release.
export { type ClassOptions, registerClass } from "./class-registry.js";
export { copyPlain } from "./deep-copy.js";
export { decode } from "./decode.js";
export { encode, encodeExactly } from "./encode.js";
export { instanceOf, reviveErrorClass } from "./errors/error-classes.js";
export { registerSuperjson } from "./libraries/superjson.js";
export { preview } from "./preview.js";
export { encodeThrown } from "./errors/encode-thrown.js";
