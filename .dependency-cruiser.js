// Imports run one way, types included: each of these may use only what comes after it.
const LAYERS = [
  "runtime/cli/",
  "runtime/(dashboard|webhooks|testing|integrations/(nest|ai))/",
  "runtime/(api/|index|compiled)",
  "runtime/integrations/databases/",
  "runtime/worker/",
  "runtime/process/",
  "runtime/engine/",
  "runtime/(store|codec)/",
  "runtime/config/",
  "runtime/base/",
];

const upward = LAYERS.slice(1).map((layer, index) => ({
  name: "no-upward-import",
  severity: "error",
  from: { path: `^${layer}` },
  to: { path: `^(${LAYERS.slice(0, index + 1).join("|")})` },
}));

const forbid = (name, from, to) => ({ name, severity: "error", from, to });

export default {
  forbidden: [
    ...upward,
    forbid("no-cycle", {}, { circular: true }),
    forbid("compiler-without-runtime", { path: "^transformer/" }, { path: "^runtime/" }),
    forbid(
      "runtime-without-compiler",
      { path: "^runtime/(?!cli/)" },
      { path: "^transformer/|node_modules/(typescript|@babel)/" },
    ),
    forbid("rules-without-parser", { path: "^transformer/rules/" }, { path: "^transformer/(?!rules/)|node_modules/" }),
    // Beside the API: its checks of arguments, and the shape in which compiled code says what a step captures.
    forbid(
      "ai-on-the-public-api",
      { path: "^runtime/integrations/ai/" },
      {
        path: "^runtime/(?!integrations/ai/|index|base/argument-checks|config/step-and-workflow-options|engine/inputs/captures)",
      },
    ),
    forbid("engine-without-sql", { path: "^runtime/engine/" }, { path: "^runtime/store/(?!records)" }),
    forbid("sql-in-store-only", { path: "^runtime/(?!store/)" }, { path: "^runtime/store/sql\\.ts" }),
  ],
  options: { tsPreCompilationDeps: true, doNotFollow: { path: "node_modules" }, skipAnalysisNotInRules: true },
};
