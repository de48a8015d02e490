import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import { Shared, useShared } from "../shared-state.js";
import { Icon } from "./icon.js";

type Tone = "completed" | "failed";

const SHOWN_FOR = { completed: 4000, failed: 12_000 };
const toast = new Shared<{ text: string; tone: Tone } | undefined>(undefined);

export function announce(text: string, tone: Tone = "completed"): void {
  toast.set({ text, tone });
}

export function Toast(): JSX.Element {
  const shown = useShared(toast);
  useEffect(() => {
    const timer = shown && setTimeout(() => toast.set(undefined), SHOWN_FOR[shown.tone]);
    return () => clearTimeout(timer);
  }, [shown]);
  return (
    <div aria-live="polite">
      {shown && (
        <div class="toast" data-tone={shown.tone}>
          <Icon name={shown.tone} />
          {shown.text}
        </div>
      )}
    </div>
  );
}
