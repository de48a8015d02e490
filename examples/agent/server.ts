import { readFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { pipeUIMessageStreamToResponse } from "ai";
import { build } from "esbuild";
import { launch, PerdureError, readStream, resumeHook, send, start } from "perdure";
import { readReply } from "perdure/ai";
import { z } from "zod";
import { conversation } from "./agent.js";

const Question = z.object({
  id: z.string().regex(/^[\w-]{1,64}$/),
  role: z.literal("user"),
  parts: z.array(z.object({ type: z.literal("text"), text: z.string().max(4000) })).length(1),
});
const Decision = z.object({ token: z.string(), approved: z.boolean() });

const inPage = (name: string) => fileURLToPath(new URL(`page/${name}`, import.meta.url));
const script = await build({ entryPoints: [inPage("chat.tsx")], bundle: true, minify: true, write: false });
const files = new Map([
  ["GET /", ["text/html", await readFile(inPage("index.html"), "utf8")]],
  ["GET /chat.css", ["text/css", await readFile(inPage("chat.css"), "utf8")]],
  ["GET /chat.js", ["text/javascript", script.outputFiles[0].text]],
]);

// A real application checks here that the chat is this user's, and that the user may approve.
async function answer(request: IncomingMessage, response: ServerResponse) {
  const route = `${request.method} ${request.url?.split("?")[0]}`;
  const [, method, chat, question] = /^(GET|POST) \/chats\/([\w-]{1,64})(?:\/([\w-]{1,64}))?$/.exec(route) ?? [];
  const id = `chat-${chat}`;
  const sendReply = async (to: string) =>
    pipeUIMessageStreamToResponse({ response, stream: await readReply(id, `reply-${to}`) });

  if (method === "POST") {
    const message = Question.parse(await json(request));
    // Both may be repeated, so the page just asks again if it has had no answer.
    await start(conversation, [], { id });
    await send(id, message, { topic: "question", idempotencyKey: message.id });
    return sendReply(message.id);
  }
  if (question) return sendReply(question);
  if (chat) {
    const history = [];
    for await (const message of readStream(id, "history", { follow: false })) history.push(message);
    return response.setHeader("content-type", "application/json").end(JSON.stringify(history));
  }
  if (route === "POST /decisions") {
    const { token, approved } = Decision.parse(await json(request));
    await resumeHook(token, approved);
    return response.writeHead(204).end();
  }
  const [type, text] = files.get(route) ?? ["text/plain", "Not found."];
  response.writeHead(files.has(route) ? 200 : 404, { "content-type": `${type}; charset=utf-8` }).end(text);
}

function statusOf(error: unknown) {
  if (error instanceof z.ZodError || error instanceof SyntaxError) return 400;
  if (error instanceof PerdureError && error.code === "NOT_FOUND") return 404;
  console.error(error);
  return 500;
}

await launch({
  database: process.env.PERDURE_DATABASE_URL ?? ".perdure/agent.db",
  defaults: { workflow: { strict: true } },
});

const server = createServer((request, response) => {
  answer(request, response).catch((error) =>
    response.headersSent ? response.destroy() : response.writeHead(statusOf(error)).end(),
  );
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port} (process ${process.pid})`);
});
