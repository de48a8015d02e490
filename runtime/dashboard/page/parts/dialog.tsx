import type { ComponentChildren, JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Shared, useShared } from "../shared-state.js";
import { Notice } from "./states.js";
import { announce } from "./toast.js";

/** What the user is asked before anything is changed. */
export interface Question {
  title: string;
  body: ComponentChildren;
  confirm: string;
  /** It can't be undone, so Enter alone does not confirm it. */
  destructive?: boolean;
  /** Gives what to say afterwards. If it throws, the dialog stays open and shows why. */
  act(form: FormData): Promise<string>;
}

const question = new Shared<Question | undefined>(undefined);

export function ask(asked: Question): void {
  question.set(asked);
}

export function Dialogs(): JSX.Element | null {
  const asked = useShared(question);
  useEffect(() => {
    const dismiss = (): void => question.set(undefined);
    addEventListener("popstate", dismiss);
    return () => removeEventListener("popstate", dismiss);
  }, []);
  return asked ? <Dialog key={asked} asked={asked} /> : null;
}

function Dialog({ asked }: { asked: Question }): JSX.Element {
  const { title, body, confirm, destructive, act } = asked;
  const dialog = useRef<HTMLDialogElement>(null);
  const [state, setState] = useState<{ busy?: boolean; problem?: string }>({});
  useLayoutEffect(() => dialog.current!.showModal(), []);

  async function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): Promise<void> {
    event.preventDefault();
    if (state.busy) return;
    setState({ busy: true });
    try {
      announce(await act(new FormData(event.currentTarget)));
      dialog.current?.close();
    } catch (error) {
      const problem = (error as Error).message;
      if (dialog.current) setState({ problem });
      else announce(problem, "failed");
    }
  }

  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={() => question.value === asked && question.set(undefined)}>
      <form onSubmit={submit}>
        <h2 id="question">{title}</h2>
        {body}
        {state.problem && (
          <Notice tone="failed" icon="failed" role="alert">
            {state.problem}
          </Notice>
        )}
        <footer>
          <button type="button" autofocus={destructive} onClick={() => dialog.current!.close()}>
            Go back
          </button>
          <button class={destructive ? "danger" : "primary"} aria-disabled={state.busy}>
            {confirm}
          </button>
        </footer>
      </form>
    </dialog>
  );
}

export function Field(props: { label: string; hint?: string; children: ComponentChildren }): JSX.Element {
  return (
    <label class="field">
      <span>
        {props.label} {props.hint && <small>{props.hint}</small>}
      </span>
      {props.children}
    </label>
  );
}

export function Choice({ name, children }: { name: string; children: ComponentChildren }): JSX.Element {
  return (
    <label class="choice">
      <input type="checkbox" name={name} />
      <span>{children}</span>
    </label>
  );
}
