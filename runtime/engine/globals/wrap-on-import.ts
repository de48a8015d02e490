// Imported for its effect by every entry point that a program may load before its libraries.
import { wrapModules } from "./stand-ins.js";

wrapModules();
