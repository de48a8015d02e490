/** tsx starts Node with its own loader among the options, which the thread of the hooks has too. */
export const isUnderTsx = process.execArgv.some((option) => /(?:^|[=\\/])tsx(?:$|[\\/])/.test(option));
