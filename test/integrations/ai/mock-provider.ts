// The HTTP APIs of two providers, as far as their packages need them. The model asks for two tools, and then answers.
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text as readText } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";

export const ANSWER = "There are 42 lamps in all.";
export const OPENING = "Let me count.";

/** `cut` destroys the connection in mid-answer, and `closed` ends the response there. */
export type Fault = "429" | "cut" | "closed" | "overloaded";

interface Answer {
  words: string[];
  cities: string[];
}

export class MockProvider {
  /** `model#1` for a request that has no tool's result, `model#2` for one that has, and the tools' cities. */
  readonly requests: { name: string; at: number }[] = [];
  origin = "";

  /** `faults` are met, in order, by the first requests of each name. */
  static async start(faults: Record<string, Fault[]> = {}) {
    const mock = new MockProvider();
    const left = structuredClone(faults);
    const server = createServer(async (request, response) => {
      const body = await readText(request).catch(() => "");
      const name = request.url === "/stock" ? body : /tool_result|"role":"tool"/.test(body) ? "model#2" : "model#1";
      if (body) mock.requests.push({ name, at: Date.now() });
      await setTimeout(15);
      if (request.url === "/stock" || !body) response.end(body === "Oslo" ? "30" : "12");
      else
        await respond(
          request.url!.endsWith("/messages") ? anthropic : openai,
          JSON.parse(body).stream,
          name,
          left[name]?.shift(),
          response,
        );
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close().closeAllConnections());
    mock.origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return mock;
  }

  count(name: string) {
    return this.requests.filter((request) => request.name === name).length;
  }
}

async function respond(
  api: typeof anthropic | typeof openai,
  streams: boolean,
  name: string,
  fault: Fault | undefined,
  response: ServerResponse,
) {
  const json = { "content-type": "application/json", "set-cookie": "session=made-up-cookie" };
  if (fault === "429") return response.writeHead(429, { ...json, "retry-after": "0.3" }).end(JSON.stringify(api.error));
  const text = fault ? "A false start that goes on" : name === "model#1" ? OPENING : ANSWER;
  const answer = { words: text.split(/(?<= )/), cities: name === "model#1" ? ["Lisbon", "Oslo"] : [] };
  const event = (data: object) => `data: ${JSON.stringify(data)}\n\n`;
  const pieces = streams ? api.events(answer).map(event) : JSON.stringify(api.whole(answer)).match(/.{1,40}/g)!;
  response.writeHead(200, streams ? { ...json, "content-type": "text/event-stream" } : json);
  for (const piece of fault ? pieces.slice(0, 4) : pieces) {
    response.write(piece);
    await setTimeout(streams ? 8 : 1);
  }
  if (fault === "cut") response.destroy();
  else response.end(fault === "overloaded" ? event(api.error) : undefined);
}

const anthropic = {
  error: { type: "error", error: { type: "overloaded_error", message: "Overloaded" } },
  head: {
    id: "msg_1",
    type: "message",
    role: "assistant",
    model: "mock",
    usage: { input_tokens: 9, output_tokens: 1 },
  },
  toolUse: (city: string) => ({ type: "tool_use", id: `call_${city}`, name: "stock", input: { city } }),
  reason: ({ cities }: Answer) => ({ stop_reason: cities.length > 0 ? "tool_use" : "end_turn", stop_sequence: null }),
  whole(answer: Answer) {
    const content = [{ type: "text", text: answer.words.join("") }, ...answer.cities.map(this.toolUse)];
    return { ...this.head, content, ...this.reason(answer) };
  },
  events(answer: Answer): object[] {
    const block = (index: number, content_block: object, deltas: object[]) => [
      { type: "content_block_start", index, content_block },
      ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
      { type: "content_block_stop", index },
    ];
    return [
      { type: "message_start", message: { ...this.head, content: [] } },
      ...block(
        0,
        { type: "text", text: "" },
        answer.words.map((text) => ({ type: "text_delta", text })),
      ),
      ...answer.cities.flatMap((city, index) =>
        block(
          index + 1,
          { ...this.toolUse(city), input: {} },
          ['{"city":', `"${city}"}`].map((partial_json) => ({ type: "input_json_delta", partial_json })),
        ),
      ),
      { type: "message_delta", delta: this.reason(answer), usage: { output_tokens: 7 } },
      { type: "message_stop" },
    ];
  },
};

const openai = {
  error: { error: { message: "Overloaded", type: "server_error" } },
  head: { id: "chat_1", created: 1, model: "mock" },
  usage: { prompt_tokens: 9, completion_tokens: 7, total_tokens: 16 },
  calls: ({ cities }: Answer) =>
    cities.map((city, index) => ({
      index,
      id: `call_${city}`,
      type: "function",
      function: { name: "stock", arguments: JSON.stringify({ city }) },
    })),
  reason: ({ cities }: Answer) => ({ finish_reason: cities.length > 0 ? "tool_calls" : "stop" }),
  whole(answer: Answer) {
    const message = { role: "assistant", content: answer.words.join(""), tool_calls: this.calls(answer) };
    return { ...this.head, choices: [{ index: 0, message, ...this.reason(answer) }], usage: this.usage };
  },
  events(answer: Answer): object[] {
    const chunk = (delta: object, end = {}) => ({ ...this.head, choices: [{ index: 0, delta, ...end }] });
    return [
      ...answer.words.map((content) => chunk({ content })),
      ...this.calls(answer).map((call) => chunk({ tool_calls: [call] })),
      { ...chunk({}, this.reason(answer)), usage: this.usage },
    ];
  },
};
