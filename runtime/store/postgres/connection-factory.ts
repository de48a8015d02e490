import pg from "pg";
import { describeServer } from "./error-translation.js";

/** A user's own statements have no timeout, and the system's first probe would come after two hours. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelayMillis: 10_000 };

type ClientClass = new (config?: pg.ClientConfig) => pg.Client;

/**
 * Makes connections, from a URL or after the pattern of the application's pool. That pool's own connections are never
 * used: the application may hold them all while it waits for perdure, reset them, leave settings on them, or end them.
 */
export class Server {
  /** Where it is, without the password. */
  readonly label: string;
  private readonly Client: ClientClass = pg.Client;
  private readonly pattern: pg.Pool | undefined;

  constructor(private readonly source: string | pg.Pool) {
    this.label = describeServer(this.config);
    if (typeof source === "string") return;
    this.pattern = source;
    // A host's own driver is kept. That of pg.native lacks what the store needs, and takes the same settings as pg's.
    const { Client = pg.Client } = source as { Client?: ClientClass };
    if ("connection" in new Client(this.config)) this.Client = Client;
  }

  client(overrides?: pg.ClientConfig): pg.Client {
    return Object.assign(new this.Client({ ...this.config, ...overrides }), { binary: false });
  }

  /** Lets the application set a new connection up, as it does its own. */
  async prepare(client: pg.ClientBase): Promise<void> {
    const { pattern } = this;
    await (pattern?.options as { onConnect?: (client: pg.ClientBase) => unknown })?.onConnect?.(client);
    pattern?.emit("connect", client);
  }

  pool(): pg.Pool {
    const {
      max = 10,
      min,
      idleTimeoutMillis = 10_000,
      maxUses,
      maxLifetimeSeconds,
      verify,
    } = this.pattern?.options ?? {};
    const make = (): pg.Client => this.client();
    return new pg.Pool({
      ...{ max, min, idleTimeoutMillis, maxUses, maxLifetimeSeconds, verify },
      allowExitOnIdle: true,
      connectionTimeoutMillis: Math.max(10_000, this.pattern?.options.connectionTimeoutMillis ?? 0),
      Client: function () {
        return make();
      } as never,
    });
  }

  /** Read for each connection, since an application may put a new password into its pool's options. */
  private get config(): pg.ClientConfig {
    const { source } = this;
    if (typeof source === "string") return { connectionString: source, ...KEEP_ALIVE };
    // A pool hides its password from spreading.
    return { ...KEEP_ALIVE, ...source.options, password: source.options.password };
  }
}
