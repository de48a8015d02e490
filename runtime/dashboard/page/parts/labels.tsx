import type { ComponentChildren, JSX } from "preact";
import type { Status } from "../response-types.js";
import { runLink } from "../url-state.js";
import { moment, relative, visible } from "../format.js";
import { useNow } from "../polling-hooks.js";
import { Icon } from "./icon.js";
import { announce } from "./toast.js";

export function Badge({ status, children }: { status: Status; children?: string }): JSX.Element {
  return (
    <span class="badge" data-tone={status}>
      <Icon name={status} />
      {children ?? status}
    </span>
  );
}

export function Time({ at }: { at: string | undefined }): JSX.Element {
  const now = useNow();
  return !at ? (
    <None />
  ) : (
    <time dateTime={at} title={moment(at)}>
      {relative(Date.parse(at), now)}
    </time>
  );
}

export function None(): JSX.Element {
  return <span class="faint">–</span>;
}

/** A user's id or name, which may be long and hold anything. */
export function Name({ text }: { text: string }): JSX.Element {
  return <bdi title={visible(text)}>{visible(text)}</bdi>;
}

export function RunLink({ id }: { id: string }): JSX.Element {
  return (
    <a class="mono" href={runLink(id)}>
      <Name text={id} />
    </a>
  );
}

/** Labelled values. One with nothing to show is left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of).map(
        ([label, value]) =>
          (value || value === 0) && (
            <div key={label}>
              <dt>{label}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

export function Copy({ what, text }: { what: string; text(): string }): JSX.Element | null {
  // A page on plain http has no clipboard, except on localhost.
  if (!navigator.clipboard) return null;
  const copy = (): Promise<void> =>
    navigator.clipboard.writeText(text()).then(
      () => announce(`Copied the ${what}.`),
      () => announce("The browser does not allow copying.", "failed"),
    );
  return (
    <button class="quiet" title={`Copy the ${what}`} aria-label={`Copy the ${what}`} onClick={copy}>
      <Icon name="copy" />
    </button>
  );
}
