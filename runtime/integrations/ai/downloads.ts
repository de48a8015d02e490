// The SDK fetches the files that a provider can't, and would do that in the workflow. Here it is done in the model's step.
import { createDownload, type Experimental_DownloadFunction } from "ai";
import type { Call, Message, Model, Part, SupportedUrls } from "./model-interface.js";

type Download = Experimental_DownloadFunction | undefined;

interface File {
  data: Uint8Array;
  mediaType: string | undefined;
}

/** The call, with bytes in place of the URLs that this model does not take. */
export async function withDownloads(call: Call, model: Model, download: Download): Promise<Call> {
  const parts = call.prompt.flatMap(filesOf).filter(urlOf);
  if (parts.length === 0) return call;
  const supported = await model.supportedUrls;
  const requests = parts.map((part) => ({ url: urlOf(part)!, isUrlSupportedByModel: isSupported(part, supported) }));
  const files = await fetchAll(requests, call, download);
  const replaced = new Map(parts.map((part, index) => [part, files[index] ? withBytes(part, files[index]) : part]));
  const replace = (part: Part): Part => {
    const inner = contentOf(part);
    return inner ? { ...part, output: { type: "content", value: inner.map(replace) } } : (replaced.get(part) ?? part);
  };
  const prompt = call.prompt.map((message) =>
    typeof message.content === "string" ? message : { ...message, content: message.content.map(replace) },
  );
  return { ...call, prompt };
}

/** A part of an answer, with its bytes if it is a file that the provider has only given a URL of. */
export async function withGeneratedFile(part: Part, call: Call, download: Download): Promise<Part> {
  const url = part.type === "file" || part.type === "reasoning-file" ? urlOf(part) : undefined;
  if (!url) return part;
  const [file] = await fetchAll([{ url, isUrlSupportedByModel: false }], call, download);
  if (file) return withBytes(part, file);
  throw new Error(`The download option of durableModel() gave nothing for a file that the model made, on ${url.host}.`);
}

function fetchAll(
  files: { url: URL; isUrlSupportedByModel: boolean }[],
  { abortSignal }: Call,
  download: Download,
): PromiseLike<(File | null)[]> {
  const requests = files.map((file) => ({ ...file, abortSignal }));
  if (download) return download(requests);
  const fetchOne = createDownload();
  return Promise.all(requests.map((request) => (request.isUrlSupportedByModel ? null : fetchOne(request))));
}

function filesOf({ role, content }: Message): Part[] {
  if (typeof content === "string") return [];
  return role === "user" ? content : content.flatMap((part) => contentOf(part) ?? []);
}

/** The parts of a tool's result that is text and files. */
function contentOf({ type, output }: Part): Part[] | undefined {
  const result = output as { type: string; value: Part[] };
  return type === "tool-result" && result.type === "content" ? result.value : undefined;
}

/** Version 4 has `data: { url }`. Version 3 has the URL as `data`, and in a tool's result as the text `url`. */
function urlOf({ type, data, url }: Part): URL | undefined {
  if (type === "image-url" || type === "file-url") return new URL(url as string);
  const given = (data as { url?: unknown } | undefined)?.url ?? data;
  return given instanceof URL ? given : undefined;
}

function withBytes({ url, originalUrl, ...part }: Part, { data, mediaType: served }: File): Part {
  const mediaType = /\/[^*]/.test(part.mediaType ?? "") ? part.mediaType : (served?.split(";")[0] ?? part.mediaType);
  if (url === undefined) return { ...part, mediaType, data: part.data instanceof URL ? data : { type: "data", data } };
  return {
    ...part,
    type: part.type.replace("url", "data"),
    mediaType: mediaType ?? (part.type === "image-url" ? "image/*" : "application/octet-stream"),
    data: Buffer.from(data).toString("base64"),
  };
}

function isSupported(part: Part, supported: SupportedUrls): boolean {
  const [kind, subtype] = (part.mediaType ?? (part.type === "image-url" ? "image" : "")).toLowerCase().split("/");
  const covers = (pattern: string): boolean =>
    ["*", "*/*", `${kind}/*`, `${kind}/${subtype}`].includes(pattern.toLowerCase());
  const { href } = urlOf(part)!;
  return Object.entries(supported).some(([type, urls]) => covers(type) && urls.some((url) => href.search(url) >= 0));
}
