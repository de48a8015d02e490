import { type Experimental_DownloadFunction, gateway, type LanguageModel } from "ai";
import { checkFunction, checkOptions, invalid } from "../../base/argument-checks.js";
import { checkStepOptions, stepChecks } from "../../config/step-and-workflow-options.js";
import { setCaptures } from "../../engine/inputs/captures.js";
import { currentStep, step, type StepOptions } from "../../index.js";
import { attemptGenerate, attemptStream, untilAborted } from "./attempts.js";
import { identityOf } from "./call-identity.js";
import { currentReply, isInWorkflow } from "./current-reply.js";
import { withDownloads } from "./downloads.js";
import { forTheSdk, forTheStep } from "./model-errors.js";
import type { Call, Generated, Model, Part, Streamed, SupportedUrls } from "./model-interface.js";
import type { PreviewSettings } from "./preview.js";
import { throwEndingError } from "./tool-errors.js";

/** The options of each call's step. Unlike other steps, it has 5 `retries` and is `preemptible`, and its name is `model`. */
export interface DurableModelOptions extends StepOptions {
  /** Fetches the files that a prompt or an answer gives by URL, in the step. It is the SDK's `experimental_download`. */
  download?: Experimental_DownloadFunction;
}

const DEFAULTS = { name: "model", retries: 5, preemptible: true };

/** The SDK would fetch any other URL itself, in the workflow. */
const EVERY_URL: SupportedUrls = { "*/*": [/^/] };

/**
 * The same model for `generateText`, `streamText` and agents, but in a workflow each of its calls is a step. In a step
 * or outside any run, it is the plain model.
 */
export function durableModel(model: LanguageModel, options?: DurableModelOptions): Exclude<LanguageModel, string> {
  const what = "the options of durableModel()";
  checkOptions(options, [...Object.keys(stepChecks), "download"], what);
  const { download, ...stepOptions } = options ?? {};
  if (download !== undefined) checkFunction(download, `download in ${what}`);
  const calls = new ModelCalls(checkModel(model), { ...DEFAULTS, ...checkStepOptions(stepOptions, what) }, download);
  const plain = calls.model;
  const durable: Model = {
    specificationVersion: plain.specificationVersion,
    provider: plain.provider,
    modelId: plain.modelId,
    get supportedUrls() {
      return isInWorkflow() ? EVERY_URL : plain.supportedUrls;
    },
    async doGenerate(call) {
      throwEndingError(call);
      return isInWorkflow() ? calls.generate(call) : plain.doGenerate(call);
    },
    async doStream(call) {
      throwEndingError(call);
      return isInWorkflow() ? calls.stream(call) : plain.doStream(call);
    },
  };
  return durable as unknown as Exclude<LanguageModel, string>;
}

function checkModel(given: unknown): Model {
  const provider = globalThis.AI_SDK_DEFAULT_PROVIDER ?? gateway;
  const model = (typeof given === "string" && given ? provider.languageModel(given) : given) as Partial<Model> | null;
  if (typeof model?.doGenerate === "function" && typeof model.doStream === "function") return model as Model;
  const expected = 'a language model, such as anthropic("claude-sonnet-4-5") (call other kinds of model in a step)';
  throw invalid("The first argument of durableModel()", expected, given);
}

class ModelCalls {
  constructor(
    readonly model: Model,
    private readonly options: StepOptions & { name: string },
    private readonly download: Experimental_DownloadFunction | undefined,
  ) {}

  generate(call: Call): Promise<Generated> {
    return this.asStep("generate", call, (prepared) => attemptGenerate(this.model, prepared, this.download));
  }

  /** The workflow gets the stream once it is whole: it could not take back the beginning of an attempt that then fails. */
  async stream(call: Call): Promise<Streamed> {
    const record = (preview?: PreviewSettings): Promise<{ parts: Part[] }> =>
      this.asStep("stream", call, (prepared) => attemptStream(this.model, prepared, this.download, preview));
    const { parts, ...metadata } = await (currentReply()?.call(call, record) ?? record());
    const start = (controller: ReadableStreamDefaultController<Part>): void => {
      for (const part of parts) controller.enqueue(part);
      controller.close();
    };
    return { ...metadata, stream: new ReadableStream({ start }) };
  }

  private asStep<T>(kind: string, call: Call, attempt: (prepared: Call) => Promise<T>): Promise<T> {
    const { model, options, download } = this;
    const { abortSignal } = call;
    const work = async (): Promise<T> => {
      const own = currentStep();
      const signal = abortSignal ? AbortSignal.any([abortSignal, own.signal]) : own.signal;
      const prepare = (): Promise<Call> => withDownloads({ ...call, abortSignal: signal }, model, download);
      try {
        signal.throwIfAborted();
        return await untilAborted(prepare().then(attempt), signal);
      } catch (error) {
        throw await forTheStep(error, own.attempt, signal.aborted ? () => false : options.shouldRetry);
      }
    };
    const { conversation, whole } = identityOf(kind, model, call);
    setCaptures(work, () => [
      { name: "messages", get: () => conversation },
      { name: "instructions", get: () => whole, editable: true },
    ]);
    return new Promise<T>((resolve, reject) => {
      // The SDK's `timeout.stepMs` aborts from a real timer, so the workflow may hear of a timeout only through the step.
      const abort = (): void => void (abortSignal!.reason?.name === "TimeoutError" || reject(abortSignal!.reason));
      abortSignal?.throwIfAborted();
      abortSignal?.addEventListener("abort", abort);
      // A tool may swallow a stop, and the SDK's loop goes on. The next call is refused if it comes from the same place as
      // an earlier one, and the SDK has several. From a microtask of their own, all have the same stack.
      queueMicrotask(() => {
        step(options, work)
          .then(resolve, (error: unknown) => reject(forTheSdk(error)))
          .finally(() => abortSignal?.removeEventListener("abort", abort));
      });
    });
  }
}
