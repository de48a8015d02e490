import { type JSX, render } from "preact";
import { useEffect, useErrorBoundary } from "preact/hooks";
import { link, useAddress } from "./url-state.js";
import { Dialogs } from "./parts/dialog.js";
import { Icon } from "./parts/icon.js";
import { Empty } from "./parts/states.js";
import { Toast } from "./parts/toast.js";
import { locked, token } from "./requests.js";
import { remembered, useShared } from "./shared-state.js";
import { Queues } from "./views/queues.js";
import { RunPage } from "./views/run.js";
import { Runs } from "./views/runs.js";
import { Schedules } from "./views/schedules.js";
import { SignIn } from "./views/sign-in.js";
import { Workers } from "./views/workers.js";

const SECTIONS = new Map([
  ["runs", { title: "Runs", Section: Runs }],
  ["queues", { title: "Queues", Section: Queues }],
  ["schedules", { title: "Schedules", Section: Schedules }],
  ["workers", { title: "Workers", Section: Workers }],
]);

const theme = remembered("theme");
theme.listen((chosen) => (document.documentElement.dataset.theme = chosen));

/** Choosing what the system has anyway goes back to following it. */
function switchTheme(): void {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (theme.value || system) === "dark" ? "light" : "dark";
  theme.set(next === system ? "" : next);
}

function signOut(): void {
  token.set("");
  locked.set(true);
}

function App(): JSX.Element {
  const { view, query } = useAddress();
  const isLocked = useShared(locked);
  const signedIn = useShared(token) !== "" && !isLocked;
  const place = view === "run" ? `run ${query.id}` : view;
  useEffect(() => {
    document.title = `${(view === "run" ? query.id : SECTIONS.get(view)?.title) ?? "Not found"} · perdure`;
    scrollTo(0, 0);
  }, [place]);
  return (
    <>
      <header class="bar">
        <a class="brand" href={link("runs")}>
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <rect width="24" height="24" rx="6" />
            <path d="M6.5 7.5h6M9 12h8.5M13 16.5h4.5" />
          </svg>
          <span>perdure</span>
        </a>
        <nav aria-label="Sections">
          {[...SECTIONS].map(([name, { title }]) => (
            <a href={link(name)} aria-current={name === (view === "run" ? "runs" : view) ? "page" : undefined}>
              {title}
            </a>
          ))}
        </nav>
        {signedIn && <button onClick={signOut}>Sign out</button>}
        <button class="quiet" title="Light or dark" aria-label="Switch between light and dark" onClick={switchTheme}>
          <Icon name="theme" />
        </button>
      </header>
      <main>{isLocked ? <SignIn /> : <View key={place} name={view} id={query.id} />}</main>
      <Dialogs />
      <Toast />
    </>
  );
}

function View({ name, id }: { name: string; id: string | undefined }): JSX.Element {
  const [error] = useErrorBoundary(reportError);
  if (error) {
    return (
      <Empty icon="failed" title="This can't be shown">
        The page met an error of its own: {String(error)}
      </Empty>
    );
  }
  if (name === "run" && id) return <RunPage id={id} />;
  const Section = SECTIONS.get(name)?.Section;
  if (Section) return <Section />;
  return (
    <Empty icon="stalled" title="Not found">
      There is no such page. <a href={link("runs")}>Go to the runs.</a>
    </Empty>
  );
}

render(<App />, document.getElementById("app")!);
