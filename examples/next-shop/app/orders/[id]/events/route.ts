import { readStream, runs } from "perdure";

/** The order's updates, as server-sent events. */
export async function GET(request: Request, { params }: { params: Promise<{ id: string }> }) {
  const { id } = await params;
  if (!(await runs.get(id))) return new Response("There is no such order.", { status: 404 });
  const last = request.headers.get("last-event-id") ?? "";
  const from = /^\d{1,9}$/.test(last) ? Number(last) + 1 : 0;
  const left = new AbortController();

  const events = new ReadableStream<string>({
    async start(stream) {
      stream.enqueue("retry: 1000\n\n");
      for await (const { value, offset } of readStream(id, "status", { from, details: true, signal: left.signal })) {
        stream.enqueue(`id: ${offset}\ndata: ${JSON.stringify(value)}\n\n`);
      }
      stream.enqueue("event: end\ndata:\n\n");
      stream.close();
    },
    cancel: () => left.abort(),
  });
  return new Response(events.pipeThrough(new TextEncoderStream()), {
    headers: { "content-type": "text/event-stream", "cache-control": "no-cache, no-transform" },
  });
}
