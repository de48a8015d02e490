import { Chat, useChat } from "@ai-sdk/react";
import { DefaultChatTransport, generateId, getToolName, isToolUIPart } from "ai";
import { type FormEvent, useState } from "react";
import { createRoot } from "react-dom/client";
import type { ChatMessage } from "../agent.js";

const EXAMPLE = "The lamp in order 1042 arrived broken.";

/** The server is away, or it has asked the page to start this reply over. */
const isPassing = (error: Error) => error instanceof TypeError || error.message.startsWith("Reconnect");

async function open(id: string) {
  const api = `/chats/${id}`;
  const history = await fetch(api);
  const question = () => chat.messages.findLast(({ role }) => role === "user")!;
  const chat: Chat<ChatMessage> = new Chat({
    id,
    messages: history.ok ? await history.json() : [],
    transport: new DefaultChatTransport({
      api,
      // The run has the history, so only what is new is sent.
      prepareSendMessagesRequest: () => ({ body: question() }),
      prepareReconnectToStreamRequest: () => ({ api: `${api}/${question().id}` }),
    }),
    onError(error) {
      // With no reply begun, the question may not have arrived.
      const again = () => (chat.lastMessage?.role === "user" ? chat.sendMessage() : chat.resumeStream());
      if (isPassing(error)) setTimeout(again, 500);
    },
  });
  createRoot(document.getElementById("chat")!).render(<Page chat={chat} resume={chat.lastMessage?.role === "user"} />);
}

function Page({ chat, resume }: { chat: Chat<ChatMessage>; resume: boolean }) {
  const { messages, sendMessage, status, error } = useChat({ chat, resume });
  const [text, setText] = useState(messages.length === 0 ? EXAMPLE : "");
  const ready = status === "ready" && messages.at(-1)?.role !== "user";

  function submit(event: FormEvent) {
    event.preventDefault();
    void sendMessage({ text });
    setText("");
  }

  return (
    <>
      <header>
        <h1>Lamp shop support</h1>
        <a href="/">New chat</a>
      </header>
      <main>
        <div role="log">
          {messages.length === 0 && (
            <p className="hint">Ask for a refund. Reload the page or kill the server at any time.</p>
          )}
          {messages.map(({ id, role, parts }) => (
            <article key={id} className={role}>
              {parts.map((part, index) => (
                <Part key={index} part={part} />
              ))}
            </article>
          ))}
          {error && (
            <p role="status" className={isPassing(error) ? "hint" : "hint failed"}>
              {isPassing(error) ? "Reconnecting…" : "The assistant could not answer."}
            </p>
          )}
        </div>
      </main>
      <form onSubmit={submit}>
        <input
          aria-label="Message"
          placeholder="Message"
          maxLength={4000}
          value={text}
          onChange={(event) => setText(event.target.value)}
        />
        <button disabled={!ready || !text.trim()}>Send</button>
      </form>
    </>
  );
}

function Part({ part }: { part: ChatMessage["parts"][number] }) {
  if (part.type === "text") return <p>{part.text}</p>;
  if (part.type === "data-approval") return <Approval {...part.data} />;
  if (!isToolUIPart(part)) return null;
  const state = part.state === "output-available" ? "done" : part.state === "output-error" ? "failed" : "waiting";
  return (
    <div className="tool">
      <code>{getToolName(part)}</code> {state}
    </div>
  );
}

function Approval({ token, amount, approved }: { token: string; amount: number; approved?: boolean }) {
  const [sending, setSending] = useState(false);

  async function decide(approved: boolean) {
    setSending(true);
    const response = await fetch("/decisions", { method: "POST", body: JSON.stringify({ token, approved }) }).catch(
      () => undefined,
    );
    if (!response?.ok) setSending(false);
  }

  return (
    <div className="approval">
      <strong>Refund ${amount}</strong>
      {approved === undefined ? (
        <>
          <button className="plain" disabled={sending} onClick={() => decide(false)}>
            Decline
          </button>
          <button disabled={sending} onClick={() => decide(true)}>
            Approve
          </button>
        </>
      ) : (
        <span>{approved ? "Approved" : "Declined"}</span>
      )}
    </div>
  );
}

const id = new URLSearchParams(location.search).get("chat") ?? generateId();
history.replaceState(null, "", `?chat=${id}`);
void open(id);
