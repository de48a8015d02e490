export { webhookHandler } from "./handler.js";
