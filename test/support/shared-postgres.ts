// One Postgres for all test files, started when the first of them asks for it. Each file runs in a process of its
// own, so they ask Vitest's main process, over HTTP on loopback. `postgres-on-demand.ts` answers.
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { inject } from "vitest";

declare module "vitest" {
  interface ProvidedContext {
    askForPostgresAt: string;
  }
}

let url: Promise<string> | undefined;

/** The URL of the shared server. Set TEST_POSTGRES_URL to use a server of your own. */
export async function sharedPostgres(): Promise<string> {
  return process.env.TEST_POSTGRES_URL || (url ??= ask());
}

async function ask(): Promise<string> {
  const [response] = (await once(get(inject("askForPostgresAt")), "response")) as [IncomingMessage];
  const answer = await text(response);
  if (response.statusCode !== 200) throw new Error(answer);
  return answer;
}
