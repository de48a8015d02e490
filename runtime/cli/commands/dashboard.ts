import { serveDashboard } from "../../dashboard/index.js";
import { hidePasswords } from "../../base/hide-passwords.js";
import { asClient, interruption } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { answer, note } from "../output.js";

interface Flags extends StoreFlags {
  host?: string;
  port?: number;
  token?: string;
}

export function dashboard(flags: Flags): Promise<void> {
  const { host, port, token } = flags;
  return asClient(flags, async ({ store }) => {
    const interrupted = interruption();
    const server = await serveDashboard({ host, port, token });
    answer(flags, { url: server.url }, server.url);
    note(`Showing ${hidePasswords(store.database.label)}. Stop with Ctrl-C.`);
    await interrupted;
    await server.close();
  });
}
