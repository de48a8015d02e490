import { withPerdure } from "perdure/next";

// Both settings are here only because this folder is inside another package's repository.
export default withPerdure({ agentRules: false, turbopack: { root: process.cwd() } });
