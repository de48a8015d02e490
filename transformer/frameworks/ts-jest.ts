// One of ts-jest's `astTransformers`, so that it checks the types of the source as it was written.
import type TS from "typescript";
import perdure from "../typescript/index.js";

export const name = "perdure";
export const version = 1;

export function factory({
  configSet,
}: {
  configSet: { compilerModule: typeof TS };
}): TS.TransformerFactory<TS.SourceFile> {
  return perdure(undefined, undefined, { ts: configSet.compilerModule });
}
