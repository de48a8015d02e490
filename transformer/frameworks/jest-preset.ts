// Jest looks for "perdure/jest-preset" when its configuration has `preset: "perdure"`.
import { fileURLToPath } from "node:url";

const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

const preset: object = {
  transform: { "\\.[cm]?[jt]sx?$": beside("jest.js") },
  // perdure and these of its dependencies are ES modules, which Jest can't require.
  transformIgnorePatterns: ["/node_modules/(?!(?:.*/node_modules/)?(?:perdure|tinyqueue)/)"],
  setupFilesAfterEnv: [beside("jest-sandbox.js")],
};

export default preset;
