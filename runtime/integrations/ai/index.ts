// First, so that the SDK finds the stand-ins for the clock and for chance as it loads.
import "../../index.js";

export { durableModel, type DurableModelOptions } from "./durable-model.js";
export { readReply, type ReadReplyOptions } from "./read-reply.js";
export { writeReply, type WriteReplyOptions } from "./write-reply.js";
