// One attempt at a model's call, inside its step, and what the journal keeps of it. It keeps no request: that holds the
// whole conversation, so the journal would grow with the square of its length.
import type { Experimental_DownloadFunction } from "ai";
import { withGeneratedFile } from "./downloads.js";
import { BrokenStream, withoutSecrets } from "./model-errors.js";
import type { Call, Generated, Model, Part, ResponseMetadata } from "./model-interface.js";
import { Preview, type PreviewSettings } from "./preview.js";

type Download = Experimental_DownloadFunction | undefined;

export async function attemptGenerate(model: Model, call: Call, download: Download): Promise<Generated> {
  const { request, response, content, ...rest } = await model.doGenerate(call);
  const parts = await Promise.all(content.map((part) => withGeneratedFile(part, call, download)));
  return { ...rest, content: parts, ...keptOf(response) };
}

export async function attemptStream(
  model: Model,
  call: Call,
  download: Download,
  settings: PreviewSettings | undefined,
): Promise<{ parts: Part[]; response?: ResponseMetadata }> {
  const { stream, response } = await model.doStream(call);
  const preview = settings && new Preview(settings, call.abortSignal!);
  const parts: Part[] = [];
  try {
    for await (const given of stream) {
      call.abortSignal!.throwIfAborted();
      if (given.type === "error") throw given.error;
      if (given.type === "ping") continue;
      const part = await withGeneratedFile(given, call, download);
      preview?.add(part);
      append(parts, part);
    }
    if (!parts.some(isProperEnd)) throw new Error("The model's stream ended before its answer did.");
  } catch (error) {
    throw new BrokenStream(error);
  } finally {
    preview?.end();
  }
  return { parts, ...keptOf(response) };
}

/** Providers make up a finish when their connection is closed: `interrupted`, or before that existed, one with no reason and no tokens. */
function isProperEnd({ type, finishReason, usage }: Part): boolean {
  if (type !== "finish") return false;
  const reason = finishReason as string | { unified: string; raw?: string };
  if (typeof reason === "object" && reason.unified === "interrupted") return false;
  const tokens = (usage as { outputTokens?: number | { total?: number } } | undefined)?.outputTokens;
  const isKnown = typeof reason === "string" ? reason !== "unknown" : reason.unified !== "other" || Boolean(reason.raw);
  return isKnown || Boolean(typeof tokens === "object" ? tokens.total : tokens);
}

/** Joins a delta to the one before it, since a token takes a tenth of the room of its part. */
function append(parts: Part[], part: Part): void {
  const last = parts.at(-1);
  const continues = typeof part.delta === "string" && last?.type === part.type && last.id === part.id;
  if (continues && !part.providerMetadata && !last.providerMetadata) last.delta += part.delta!;
  else parts.push({ ...part });
}

/** The body says again what the parts say, and with some providers the instructions and the tools too. */
function keptOf(response: ResponseMetadata | undefined): { response?: ResponseMetadata } {
  if (!response) return {};
  const { body, headers, ...rest } = response;
  return { response: headers ? { ...rest, headers: withoutSecrets(headers) } : rest };
}

/** Does not wait for a provider that ignores its signal. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
