import { convertToModelMessages, stepCountIs, streamText, tool, type UIMessage, type UIMessageStreamWriter } from "ai";
import { createHook, currentStep, receive, writeStream } from "perdure";
import { durableModel, writeReply } from "perdure/ai";
import { z } from "zod";
import { scriptedModel } from "./scripted-model.js";

export type ChatMessage = UIMessage<never, { approval: { token: string; amount: number; approved?: boolean } }>;

// For a real one: durableModel("anthropic/claude-sonnet-4.5"), or the model of any provider's package.
const model = durableModel(scriptedModel);

const system = "You help a lamp shop's customers. Look an order up before you refund it.";

async function lookUpOrder(order: number) {
  "use step";
  return { order, item: "brass desk lamp", amount: 89 };
}

async function payBack(order: number, amount: number) {
  "use step";
  console.log(`Refunded $${amount} for order ${order}, under the key ${currentStep().idempotencyKey}.`);
}

const toolsFor = (page: Pick<UIMessageStreamWriter<ChatMessage>, "write">) => ({
  lookUpOrder: tool({
    description: "Gives what was bought in an order, and for how many dollars.",
    inputSchema: z.object({ order: z.number() }),
    execute: ({ order }) => lookUpOrder(order),
  }),
  refund: tool({
    description: "Pays an order back, if a person approves.",
    inputSchema: z.object({ order: z.number(), amount: z.number() }),
    // This is workflow code. While it waits for the decision, the conversation is a row in the store.
    async execute({ order, amount }, { toolCallId }) {
      using decision = createHook<boolean>();
      const data = { token: decision.token, amount };
      page.write({ type: "data-approval", id: toolCallId, data });
      const approved = await decision;
      page.write({ type: "data-approval", id: toolCallId, data: { ...data, approved } });
      if (approved) await payBack(order, amount);
      return { refunded: approved };
    },
  }),
});

/** One run for each chat. It ends after a month with no question. */
export async function conversation() {
  "use workflow";
  const history: ChatMessage[] = [];
  for (let question; (question = await receive<ChatMessage>("question", { timeout: "30d" }));) {
    history.push(question);
    await writeStream("history", question);
    const messages = await convertToModelMessages(history);
    const answer = await writeReply<ChatMessage>(`reply-${question.id}`, (page) =>
      streamText({ model, system, messages, tools: toolsFor(page), stopWhen: stepCountIs(8) }),
    );
    history.push(answer);
    await writeStream("history", answer);
  }
}
