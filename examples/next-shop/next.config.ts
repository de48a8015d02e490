import { withPerdure } from "perdure/next";

// The root is named only because this folder is inside another package.
export default withPerdure({ turbopack: { root: process.cwd() } });
