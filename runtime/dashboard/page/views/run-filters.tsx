import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { amended, go, link, replace } from "../url-state.js";
import type { Status } from "../response-types.js";
import { count, visible } from "../format.js";
import { useLive } from "../polling-hooks.js";
import { Icon } from "../parts/icon.js";
import { Name } from "../parts/labels.js";
import { STATUSES } from "../statuses.js";

/** Filters that links set, and that have no control of their own. */
const TAGS = { appVersion: "Version", parent: "Children of", forkedFrom: "Forks of", until: "Before" };
const KEYS = [
  "status",
  "workflow",
  "queue",
  "idPrefix",
  "since",
  "appVersion",
  "parent",
  "forkedFrom",
  "until",
] as const;
const PERIODS = new Map([
  ["15m", "Last 15 minutes"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
  ["30d", "Last 30 days"],
]);
const TYPING_PAUSE = 200;
const NAMES_PACE = 15_000;

export type Filter = Partial<Record<(typeof KEYS)[number], string>>;

export function pickFilter(query: Filter): Filter {
  return Object.fromEntries(KEYS.filter((key) => query[key]).map((key) => [key, query[key]]));
}

function set(key: string, value: string): void {
  go(amended({ [key]: value, cursor: undefined }));
}

export function StatusCounts({ filter }: { filter: Filter }): JSX.Element {
  const counts = useLive("runs.count", { ...filter, status: undefined }).data?.counts;
  const chosen = filter.status?.split(",") ?? [];
  const show = (statuses: string[]): void => set("status", statuses.join(","));

  function choose(status: Status, { shiftKey, ctrlKey, metaKey }: MouseEvent): void {
    const others = shiftKey || ctrlKey || metaKey ? chosen.filter((other) => other !== status) : [];
    show(chosen.includes(status) ? others : [...others, status]);
  }

  function total(statuses: readonly Status[]): JSX.Element {
    if (!counts) return <b class="faint">–</b>;
    const sum = statuses.reduce((before, status) => before + counts[status].count, 0);
    const exact = statuses.every((status) => counts[status].exact);
    return <b class={sum === 0 ? "faint" : undefined}>{count(sum) + (exact ? "" : "+")}</b>;
  }

  return (
    <div class="card statuses" role="group" aria-label="Status">
      <button data-tone="all" aria-pressed={chosen.length === 0} onClick={() => show([])}>
        <span>All</span> {total(STATUSES)}
      </button>
      {STATUSES.map((status) => (
        <button data-tone={status} aria-pressed={chosen.includes(status)} onClick={(event) => choose(status, event)}>
          <span>
            <Icon name={status} />
            {status}
          </span>{" "}
          {total([status])}
        </button>
      ))}
    </div>
  );
}

export function Filters({ filter }: { filter: Filter }): JSX.Element {
  const workflows = useLive("workflows.list", {}, NAMES_PACE).data?.workflows ?? [];
  const queues = useLive("queues.list", {}, NAMES_PACE).data?.queues ?? [];
  const names = (list: { name: string }[]): Map<string, string> => new Map(list.map(({ name }) => [name, name]));

  function menu(key: keyof Filter, label: string, any: string, options: Map<string, string>): JSX.Element {
    const value = filter[key] ?? "";
    return (
      <select aria-label={label} value={value} onChange={(event) => set(key, event.currentTarget.value)}>
        <option value="">{any}</option>
        {value && !options.has(value) && <option value={value}>{visible(value)}</option>}
        {[...options].map(([option, text]) => (
          <option key={option} value={option}>
            {visible(text)}
          </option>
        ))}
      </select>
    );
  }

  return (
    <div class="actions filters" role="search">
      <IdSearch filter={filter} />
      {menu("workflow", "Workflow", "All workflows", names(workflows))}
      {menu("queue", "Queue", "All queues", names(queues))}
      {menu("since", "Created", "Any time", PERIODS)}
      {Object.entries(TAGS).map(([key, label]) => {
        const value = filter[key as keyof typeof TAGS];
        return (
          value && (
            <button class="tag" onClick={() => set(key, "")}>
              <span class="unseen">Remove the filter</span>
              <span class="faint">{label}</span> <Name text={value} /> <Icon name="close" />
            </button>
          )
        );
      })}
      {Object.keys(filter).length > 0 && <a href={link("runs")}>Clear</a>}
    </div>
  );
}

function IdSearch({ filter }: { filter: Filter }): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  // What has been typed and is not in the address yet.
  const [typed, setTyped] = useState<string>();
  // A layout effect is undone as soon as the view goes, so the timer never changes another view's address.
  useLayoutEffect(() => {
    if (typed === undefined) return;
    const timer = setTimeout(() => {
      replace(amended({ idPrefix: typed, cursor: undefined }));
      setTyped(undefined);
    }, TYPING_PAUSE);
    return () => clearTimeout(timer);
  }, [typed]);
  useEffect(() => {
    function focusOnSlash(event: KeyboardEvent): void {
      if (event.key !== "/" || (event.target as Element).closest("input, select, dialog")) return;
      event.preventDefault();
      input.current?.select();
    }
    addEventListener("keydown", focusOnSlash);
    return () => removeEventListener("keydown", focusOnSlash);
  }, []);
  return (
    <input
      ref={input}
      type="search"
      aria-label="Id begins with"
      aria-keyshortcuts="/"
      placeholder="Id begins with…"
      spellcheck={false}
      value={typed ?? filter.idPrefix ?? ""}
      onInput={(event) => setTyped(event.currentTarget.value)}
    />
  );
}
