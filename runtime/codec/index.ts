// Values and errors to text and back. The format, described in docs/values.md, is read by every later release.
export { type ClassOptions, registerClass } from "./classes.js";
export { copyPlain } from "./copy.js";
export { decode } from "./decode.js";
export { encode, encodeExactly } from "./encode.js";
export { instanceOf, reviveErrorClass } from "./error-classes.js";
export { preview } from "./preview.js";
export { encodeThrown } from "./thrown.js";
