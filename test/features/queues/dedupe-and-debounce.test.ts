import { getRun, receive, runs, send, start, type StartOptions } from "perdure";
import { afterEach, expect, test, vi } from "vitest";
import { PerdureError } from "../../../runtime/base/errors.js";
import { Journals } from "../../../runtime/store/commit/journals.js";
import { onBothStores } from "../../support/stores.js";

afterEach(() => void vi.restoreAllMocks());

async function indexing(text: string) {
  "use workflow";
  await receive();
  return text;
}

async function editing(options: StartOptions) {
  "use workflow";
  return (await start(indexing, ["second"], options)).id;
}

async function finish(id: string) {
  if ((await getRun(id).status()) === "delayed") await runs.setDelay(id, 0);
  await send(id, null);
  return getRun(id).result();
}

const DEBOUNCE = { debounce: { key: "key", period: "1h" } } as const;

/** The next start is stored, then `meanwhile` happens, and then its reply is lost. */
function loseReply(meanwhile: () => Promise<unknown>) {
  const { commit } = Journals.prototype;
  const spy = vi.spyOn(Journals.prototype, "commit").mockImplementation(async function (this: Journals, batch) {
    if (batch.creates.length === 0) return commit.call(this, batch);
    spy.mockRestore();
    await commit.call(this, batch);
    await meanwhile();
    throw new PerdureError("STORE_UNAVAILABLE", "The reply was lost.");
  });
}

onBothStores("a start that joined another run", (store) => {
  test.for([DEBOUNCE, { dedupe: "key" }])("gives that run again after a crash, with %o", async (options) => {
    const first = await start(indexing, ["first"], options);
    const editor = await start(editing, [options], { id: "editor" });
    expect(await editor.result()).toBe(first.id);
    await finish(first.id);
    await store.query("delete from perdure.entries where run_id = 'editor'");
    await store.query("update perdure.runs set status = 'interrupted', ended_at = null where id = 'editor'");
    await store.relaunch();
    expect(await editor.result()).toBe(first.id);
    await runs.delete(first.id);
    expect(await store.query("select * from perdure.joins")).toEqual([]);
  });

  test("does not put its arguments back over later ones after a lost reply", async () => {
    const first = await start(indexing, ["first"], DEBOUNCE);
    loseReply(() => store.query(`update perdure.runs set input = '["third"]'`));
    expect((await start(indexing, ["second"], DEBOUNCE)).id).toBe(first.id);
    expect(await finish(first.id)).toBe("third");
  });
});
