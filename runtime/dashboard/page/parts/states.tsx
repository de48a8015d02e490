import type { ComponentChildren, JSX } from "preact";
import type { Live } from "../polling-hooks.js";
import { Icon, type IconName } from "./icon.js";

/** Shows what was read, or that it is coming, or why it is not. */
export function Loaded<T>({ live, children }: { live: Live<T>; children(data: T): ComponentChildren }): JSX.Element {
  const { data, failure, outdated } = live;
  if (data === undefined && failure) {
    return (
      <div role="alert">
        <Empty icon="stalled" title={failure.code === "NOT_FOUND" ? "Not found" : "This can't be shown"}>
          {failure.message}
        </Empty>
      </div>
    );
  }
  if (data === undefined) return <Loading />;
  return (
    <div class="loaded" aria-busy={outdated}>
      {failure && (
        <Notice tone="stalled" icon="stalled" role="alert">
          <strong>This is not up to date.</strong> {failure.message} The page keeps trying.
        </Notice>
      )}
      {children(data)}
    </div>
  );
}

export function Loading(): JSX.Element {
  return (
    <div class="card skeleton" role="status" aria-label="Loading">
      <i />
      <i />
      <i />
    </div>
  );
}

export function Empty(props: { icon: IconName; title: string; children: ComponentChildren }): JSX.Element {
  return (
    <div class="card empty">
      <Icon name={props.icon} />
      <h2>{props.title}</h2>
      <p>{props.children}</p>
    </div>
  );
}

export function Notice(props: {
  tone: string;
  icon: IconName;
  role?: "alert";
  children: ComponentChildren;
}): JSX.Element {
  return (
    <div class="notice" data-tone={props.tone} role={props.role}>
      <Icon name={props.icon} />
      <div>{props.children}</div>
    </div>
  );
}
