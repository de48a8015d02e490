import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout } from "node:timers/promises";
import { launch, readStream, shutdown, start, writeStream } from "perdure";

interface Reply {
  text: string;
  lookUp?: string;
}

const stock: Record<string, number> = { Lisbon: 12, Oslo: 30 };

/** Stands in for a language model: it asks for each warehouse in turn, and then answers. */
function model(counts: number[]): Reply {
  const lookUp = Object.keys(stock)[counts.length];
  if (lookUp) return { text: `I will check the warehouse in ${lookUp}.`, lookUp };
  return { text: `There are ${counts.reduce((sum, count) => sum + count, 0)} lamps in all.` };
}

async function think(counts: number[]) {
  "use step";
  const reply = model(counts);
  for (const word of reply.text.split(" ")) {
    await setTimeout(30);
    await writeStream("output", `${word} `);
  }
  return reply;
}

async function countStock(warehouse: string) {
  "use step";
  return stock[warehouse];
}

async function agent() {
  "use workflow";
  const counts: number[] = [];
  for (;;) {
    const { text, lookUp } = await think(counts);
    if (!lookUp) return text;
    counts.push(await countStock(lookUp));
    await writeStream("output", `(${counts.at(-1)} found) `);
  }
}

// GET /<run id>?from=<offset> gives the output from there on, a line of JSON for each chunk.
const server = createServer(async (request, response) => {
  const gone = new AbortController();
  response.on("close", () => gone.abort());
  try {
    const url = new URL(request.url ?? "/", "http://127.0.0.1");
    const options = { from: Number(url.searchParams.get("from")), signal: gone.signal };
    for await (const chunk of readStream(url.pathname.slice(1), "output", options)) {
      response.write(`${JSON.stringify(chunk)}\n`);
    }
    response.end();
  } catch {
    // A clean end would tell the client that it has everything.
    response.destroy();
  }
});

/** A client on a bad line: it hangs up after every eight chunks, and asks for the rest. */
async function watch(url: string) {
  for (let from = 0, count = 8; count === 8; from += count) {
    process.stdout.write(`[connected at ${from}] `);
    count = 0;
    for await (const line of lines(`${url}?from=${from}`)) {
      process.stdout.write(JSON.parse(line));
      if (++count === 8) break;
    }
    process.stdout.write("\n");
  }
}

async function* lines(url: string) {
  const response = await fetch(url);
  let rest = "";
  for await (const text of response.body!.pipeThrough(new TextDecoderStream())) {
    const parts = (rest + text).split("\n");
    rest = parts.pop()!;
    yield* parts;
  }
}

await launch({
  database: process.env.PERDURE_DATABASE_URL ?? ".perdure/agent.db",
  defaults: { workflow: { strict: true } },
});
await once(server.listen(0, "127.0.0.1"), "listening");

const run = await start(agent, []);
await watch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/${run.id}`);
console.log(`Result: ${await run.result()}`);

server.close().closeAllConnections();
await shutdown();
