// A TCP proxy on loopback, in front of a Postgres that the test started, that breaks connections on demand.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** The message with which the server says that it is ready, and outside any transaction. */
const IDLE = "Z\0\0\0\x05I";
const REFUSED = /SERROR\0|ROLLBACK\0/;

interface Trap {
  pattern: RegExp;
  sprung: (link: Link) => void;
}

export class Link {
  /** What the client has sent since its last transaction ended. */
  said = "";
  listens = false;
  /** While silent, nothing passes in either direction, not even a close. */
  silent = false;

  constructor(
    readonly client: Socket,
    readonly server: Socket,
  ) {}

  cut() {
    this.client.destroy();
    this.server.destroy();
  }

  /** The client sees the connection end, and the server does not. */
  halfOpen() {
    this.silent = true;
    this.client.destroy();
  }
}

export class Proxy {
  url = "";
  readonly links = new Set<Link>();
  /** While set, new connections are closed at once. */
  refusing = false;
  /** How many connections were turned away. */
  refused = 0;
  private stalled = false;
  private readonly requestTraps = new Set<Trap>();
  private readonly replyTraps = new Set<Trap>();
  private readonly listener = createServer({ noDelay: true }, (client) => this.accept(client));

  private constructor(public target: URL) {}

  static async to(url: string) {
    const proxy = new Proxy(new URL(url));
    await once(proxy.listener.listen(0, "127.0.0.1"), "listening");
    const address = new URL(url);
    address.host = `127.0.0.1:${(proxy.listener.address() as AddressInfo).port}`;
    proxy.url = address.href;
    return proxy;
  }

  /** Lets the next transaction whose text matches commit, and cuts its connection in place of the reply. */
  loseReply(pattern: RegExp, signal?: AbortSignal) {
    return this.trap(this.replyTraps, pattern, (link) => link.cut(), signal);
  }

  /** Acts on the next connection whose transaction comes to match, before the server gets the statement. */
  intercept(pattern: RegExp, act: (link: Link) => void) {
    return this.trap(this.requestTraps, pattern, act);
  }

  cut() {
    for (const link of this.links) link.cut();
  }

  /** Holds all traffic back, or lets it go on. Nothing is lost. */
  stall(stalled: boolean) {
    this.stalled = stalled;
    for (const { client, server } of this.links) {
      for (const socket of [client, server]) socket[stalled ? "pause" : "resume"]();
    }
  }

  async close() {
    this.cut();
    await once(this.listener.close(), "close");
  }

  /** Resolves to false if the signal comes first. */
  private trap(traps: Set<Trap>, pattern: RegExp, act: (link: Link) => void, signal?: AbortSignal) {
    return new Promise<boolean>((resolve) => {
      const trap = { pattern, sprung: (link: Link) => (act(link), resolve(true)) };
      traps.add(trap);
      signal?.addEventListener("abort", () => traps.delete(trap) && resolve(false));
    });
  }

  private spring(traps: Set<Trap>, link: Link) {
    const trap = [...traps].find(({ pattern }) => pattern.test(link.said));
    if (trap && traps.delete(trap)) trap.sprung(link);
  }

  private accept(client: Socket) {
    if (this.refusing) {
      this.refused++;
      return void client.destroy();
    }
    const server = connect({ host: this.target.hostname, port: Number(this.target.port), noDelay: true });
    const link = new Link(client, server);
    this.links.add(link);
    client.on("data", (bytes) => this.request(link, bytes));
    server.on("data", (bytes) => this.reply(link, bytes));
    for (const [socket, peer] of [
      [client, server],
      [server, client],
    ]) {
      if (this.stalled) socket.pause();
      socket.on("error", () => {});
      socket.on("close", () => {
        if (!link.silent) peer.destroySoon();
        if (peer.destroyed) this.links.delete(link);
      });
    }
  }

  private request(link: Link, bytes: Buffer) {
    const text = bytes.toString("latin1");
    link.said += text;
    link.listens ||= text.includes('listen "');
    this.spring(this.requestTraps, link);
    if (!link.silent && link.server.writable) link.server.write(bytes);
  }

  private reply(link: Link, bytes: Buffer) {
    if (bytes.toString("latin1", Math.max(0, bytes.length - IDLE.length)) === IDLE) {
      if (this.replyTraps.size > 0 && !REFUSED.test(bytes.toString("latin1"))) this.spring(this.replyTraps, link);
      link.said = "";
    }
    if (!link.silent && link.client.writable) link.client.write(bytes);
  }
}
