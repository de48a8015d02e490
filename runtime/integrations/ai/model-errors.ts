// A provider's error on its way out of the step, where it decides the retries, and into the SDK, which must add none.
import { AISDKError, RetryError } from "ai";
import { FatalError, RetryableError, type StepOptions } from "../../index.js";

/** What the SDK's errors and its providers' may have. */
interface Failure {
  message?: unknown;
  isRetryable?: unknown;
  statusCode?: unknown;
  responseHeaders?: Record<string, string>;
  cause?: unknown;
}

/** Carries what went wrong after a stream had begun. */
export class BrokenStream {
  constructor(readonly error: unknown) {}
}

const SECRET_HEADER = /cookie|authorization|api-?key|secret|token$/i;
/** A provider that refuses a key may quote it, and so does `fetch` if the key has a line break. */
const API_KEY = /\b(?:Bearer [\w.~+/=-]{16,}|(?:sk|xai|gsk|vck|pplx|csk|fw|hf)[-_][\w-]{12,}|AIza[\w-]{20,})/g;
/** What else may be a key, in an error that refuses one. */
const LONG_WORD = /\b(?=[\w-]*\d)[\w-]{16,}/g;
const MOST_CAUSES = 5;

/** What the step throws. The provider's error is its cause. */
export async function forTheStep(
  thrown: unknown,
  attempt: number,
  shouldRetry: StepOptions["shouldRetry"],
): Promise<Error> {
  const error = thrown instanceof BrokenStream ? thrown.error : thrown;
  const failure = Object(error) as Failure;
  const message =
    typeof failure.message === "string" ? withoutKeys(failure.message, failure) : "The model's call failed.";
  const cause = toStore(error, MOST_CAUSES);
  // From a middleware of the user's, these mean what they do in any step.
  const again =
    error instanceof RetryableError ||
    (!(error instanceof FatalError) &&
      (shouldRetry ? await shouldRetry(error, attempt) : isTransient(failure, thrown instanceof BrokenStream)));
  const retryAfter = error instanceof RetryableError ? error.retryAfter : retryAfterOf(failure);
  const wrapper = again ? new RetryableError(message, { cause, retryAfter }) : new FatalError(message, { cause });
  return Object.assign(wrapper, { modelAttempts: attempt });
}

/** What the SDK gets. It would try a retryable error again, on a real timer, so that becomes what it makes of its own last. */
export function forTheSdk(thrown: unknown): unknown {
  const { modelAttempts, cause, message } = Object(thrown) as Failure & { modelAttempts?: number };
  if (modelAttempts === undefined) return thrown;
  if ((Object(cause) as Failure).isRetryable !== true) return cause;
  return new RetryError({
    message: `Failed after ${modelAttempts} attempt${modelAttempts === 1 ? "" : "s"}. Last error: ${String(message)}`,
    reason: "maxRetriesExceeded",
    errors: [cause],
  });
}

function isTransient({ isRetryable, statusCode, cause }: Failure, inStream: boolean): boolean {
  if (isRetryable === true) return true;
  if (typeof statusCode !== "number") return inStream && isRetryable !== false;
  // The provider had agreed. Unless the SDK could not make sense of the body, the connection broke while that was read.
  if (statusCode < 300) return cause !== undefined && !AISDKError.isInstance(cause);
  return isRetryable === undefined && (statusCode === 408 || statusCode === 429 || statusCode >= 500);
}

/** The gateway's errors have the provider's as their cause. */
function retryAfterOf({ responseHeaders, cause }: Failure): number | Date | undefined {
  const given = responseHeaders ?? (Object(cause) as Failure).responseHeaders ?? {};
  const headers = new Map(Object.entries(given).map(([name, value]) => [name.toLowerCase(), String(value).trim()]));
  const [milliseconds = "", after = ""] = [headers.get("retry-after-ms"), headers.get("retry-after")];
  const isNumber = (text: string): boolean => /^\d{1,9}(\.\d+)?$/.test(text);
  if (isNumber(milliseconds)) return Math.ceil(Number(milliseconds));
  if (isNumber(after)) return Math.ceil(Number(after) * 1000);
  return after.endsWith("GMT") && Date.parse(after) > 0 ? new Date(after) : undefined;
}

/** A copy of an error of the SDK's, without the request's body, which is the whole conversation, and without credentials. */
function toStore(error: unknown, depth: number): unknown {
  if (!(error instanceof Error) || error instanceof DOMException || depth === 0) return error;
  const fields = Object.getOwnPropertyDescriptors(error) as PropertyDescriptorMap;
  const replace = (name: string, change: (value: never) => unknown): void => {
    const value: unknown = Reflect.get(error, name);
    const { enumerable } = fields[name] ?? {};
    if (Object.hasOwn(fields, name) && value != null) fields[name] = { value: change(value as never), enumerable };
  };
  for (const name of ["message", "stack", "responseBody"])
    replace(name, (text: unknown) => withoutKeys(String(text), error));
  const cleanText = (_: string, value: unknown): unknown =>
    typeof value === "string" ? withoutKeys(value, error) : value;
  if (AISDKError.isInstance(error)) replace("data", (data: unknown) => JSON.parse(JSON.stringify(data, cleanText)));
  replace("requestBodyValues", () => undefined);
  replace("url", (url: unknown) => String(url).replace(/(?<=:\/\/)[^/]*@|[?#].*/g, ""));
  replace("responseHeaders", withoutSecrets);
  replace("cause", (cause: unknown) => toStore(cause, depth - 1));
  return Object.create(Object.getPrototypeOf(error) as object, fields);
}

function withoutKeys(text: string, { statusCode }: Failure): string {
  const cleaned = text.replace(API_KEY, "[redacted]");
  return statusCode === 401 || statusCode === 403 ? cleaned.replace(LONG_WORD, "[redacted]") : cleaned;
}

export function withoutSecrets(headers: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !SECRET_HEADER.test(name)));
}
