// What perdure reads of a provider's model. It is the same in versions 2 to 4 of the SDK's specification, and all other
// fields are passed on as they are.
import type { ProviderMetadata } from "ai";

export interface Model {
  readonly specificationVersion: string;
  readonly provider: string;
  readonly modelId: string;
  readonly supportedUrls: SupportedUrls | PromiseLike<SupportedUrls>;
  doGenerate(call: Call): PromiseLike<Generated>;
  doStream(call: Call): PromiseLike<Streamed>;
}

/** By media type, such as `image/*`, the URLs that the provider fetches itself. */
export type SupportedUrls = Record<string, RegExp[]>;

export interface Call {
  prompt: Message[];
  abortSignal?: AbortSignal;
  headers?: unknown;
}

export interface Message {
  role: string;
  content: string | Part[];
}

/** A part of a prompt, of a result or of a stream. Which fields it has depends on its type. */
export interface Part {
  type: string;
  id?: string;
  delta?: string;
  toolCallId?: string;
  toolName?: string;
  mediaType?: string;
  providerMetadata?: ProviderMetadata;
  [field: string]: unknown;
}

export interface ResponseMetadata {
  headers?: Record<string, string>;
  body?: unknown;
}

export interface Generated {
  content: Part[];
  request?: unknown;
  response?: ResponseMetadata;
}

export interface Streamed {
  stream: ReadableStream<Part>;
  response?: ResponseMetadata;
}
