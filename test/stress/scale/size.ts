/** `npm run test:scale` runs the tests in this folder at full size, and prints their figures. */
export const full = process.env.TEST_SCALE === "full";

export const timeout = full ? 30 * 60_000 : 120_000;

export function report(text: string) {
  if (full) process.stdout.write(`${text}\n`);
}
