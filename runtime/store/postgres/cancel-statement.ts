import { connect, type Socket } from "node:net";
import type pg from "pg";

const CANCEL_REQUEST = 80877102;
const PATIENCE = 1000;

interface Driver {
  host: string;
  port: number;
  processID: number;
  secretKey: number;
  connection: { stream: Socket };
}

/**
 * Asks the server to stop the client's statement. A server that waits, for a lock or for a synchronous standby, does not
 * notice that its client has left, so each connection that was merely closed would stay open there. The request takes
 * no connection slot. pg's own `cancel` does not say when it is through, and knows no statement that has timed out.
 */
export function cancelStatement(client: pg.ClientBase): Promise<void> {
  const { host, port, processID, secretKey, connection } = client as unknown as Driver;
  // By address: after a failover the name may be another server's.
  const { remoteAddress, remotePort } = connection.stream;
  if (!remoteAddress && !host.startsWith("/")) return Promise.resolve();
  const request = Buffer.alloc(16);
  [16, CANCEL_REQUEST, processID, secretKey].forEach((word, index) => request.writeInt32BE(word, 4 * index));
  return new Promise((resolve) => {
    const socket = remoteAddress ? connect(remotePort!, remoteAddress) : connect(`${host}/.s.PGSQL.${port}`);
    socket.setTimeout(PATIENCE, () => socket.destroy());
    socket.on("error", () => {}).on("close", () => resolve());
    socket.unref().resume().write(request);
  });
}
