// A global set-up for Vitest: starts the shared Postgres when a test first calls `sharedPostgres()`, and gives its URL.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { TestProject } from "vitest/node";
import { startPostgres, type TestPostgres } from "./postgres.js";

export default async function setup(project: TestProject) {
  let postgres: Promise<TestPostgres> | undefined;
  const listener = createServer((_request, response) => {
    response.setHeader("connection", "close");
    postgres ??= startPostgres({ settings: { fsync: "off", max_connections: 300 } });
    postgres.then(
      ({ url }) => response.end(url),
      (error: Error) => response.writeHead(500).end(error.message),
    );
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  project.provide("askForPostgresAt", `http://127.0.0.1:${(listener.address() as AddressInfo).port}`);

  return async () => {
    listener.close();
    // The tests that asked for a server that did not start have said so.
    const started = await postgres?.catch(() => undefined);
    await started?.destroy();
  };
}
