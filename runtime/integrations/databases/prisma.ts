import type { Guard, ServerError } from "../../store/user-sql/database-library.js";
import { type Adapter, hasMethods, NOT_POSTGRES } from "./adapter.js";
import { checkPoolUse } from "./open-transactions.js";

interface Prisma {
  _activeProvider: string;
  /** One for a client, its extended clients and its transactions. Every query passes it, after the extensions. */
  _requestHandler: RequestHandler;
  /** Calls back with the transaction that the client is bound to. */
  _createPrismaPromise<T>(callback: (transaction: { id: string } | undefined) => Promise<T>): PromiseLike<T>;
  $transaction(work: (tx: Prisma) => Promise<void>): Promise<unknown>;
  $queryRawUnsafe(text: string): PromiseLike<object[]>;
}

interface RequestHandler {
  request: (request: Request) => Promise<unknown>;
}

interface Request {
  action: string;
  transaction?: { kind: string; id: string };
  protocolQuery: { query: { arguments?: { query?: string } } };
}

interface PrismaError extends Error {
  code?: string;
  meta?: { code?: string; message?: string; timeout?: number; driverAdapterError?: Error };
}

/** For each client, the guards of its open transactions, by id. */
const guards = new WeakMap<RequestHandler, Map<string, Guard>>();
const serverErrors = new WeakMap<object, ServerError>();

export const prisma: Adapter = {
  name: "Prisma",

  roleOf(value) {
    if (!hasMethods(value, "$queryRawUnsafe", "$executeRaw")) return;
    return hasMethods(value, "$connect") ? "db" : "transaction";
  },

  problemWith(db) {
    const client = db as Prisma;
    if (!hasMethods(client._requestHandler, "request") || !hasMethods(client, "_createPrismaPromise"))
      return "is not a client of Prisma 6 or 7. Give the client itself, or one that $extends() has made.";
    return /^postgres/.test(client._activeProvider) ? undefined : NOT_POSTGRES;
  },

  watch(db) {
    const handler = (db as Prisma)._requestHandler;
    if (guards.has(handler)) return handler;
    const open = new Map<string, Guard>();
    guards.set(handler, open);
    const send = handler.request.bind(handler);
    handler.request = async (request) => {
      const guard = request.transaction?.kind === "itx" ? open.get(request.transaction.id) : undefined;
      if (guard) return guarded(request, guard, send);
      checkPoolUse(handler);
      return send(request);
    };
    return handler;
  },

  async transact(db, guard, work) {
    const open = guards.get((db as Prisma)._requestHandler)!;
    let id = "";
    try {
      return await (db as Prisma).$transaction(async (tx) => {
        id = await tx._createPrismaPromise(async (transaction) => transaction!.id);
        open.set(id, guard);
        await work(tx);
      });
    } finally {
      // From here on Prisma refuses the transaction by itself.
      open.delete(id);
    }
  },

  send: async (tx, text) => (tx as Prisma).$queryRawUnsafe(text),

  serverError(error) {
    const { code, meta, message, cause } = error as PrismaError;
    const original = (meta?.driverAdapterError?.cause ?? cause) as Record<string, string | undefined> | undefined;
    // P2034 is a serialization failure or a deadlock.
    const state = original?.originalCode ?? (code === "P2010" ? meta?.code : code === "P2034" ? "40001" : undefined);
    if (!/^[\dA-Z]{5}$/.test(state ?? "")) return undefined;
    if (!serverErrors.has(error as object)) {
      const answer = new Error(original?.originalMessage ?? meta?.message ?? message, { cause: error });
      serverErrors.set(error as object, Object.assign(answer, { severity: "ERROR", code: state! }));
    }
    return serverErrors.get(error as object);
  },

  timeoutRemedy(error) {
    const { code, message } = Object(error) as PrismaError;
    if (code !== "P2028" || !/expired transaction/.test(message)) return undefined;
    return (
      "It took longer than Prisma's timeout for a transaction, which is 5 seconds unless it is set. Move what is slow " +
      "to a step, or raise it: new PrismaClient({ transactionOptions: { timeout } })."
    );
  },
};

async function guarded(request: Request, guard: Guard, send: RequestHandler["request"]): Promise<unknown> {
  const { action, protocolQuery } = request;
  const text = action === "queryRaw" || action === "executeRaw" ? protocolQuery.query.arguments?.query : undefined;
  // A result may be null.
  const sent = await guard.statement(text, async () => ({ result: await send(request) }));
  if (sent) return sent.result;
  return action === "executeRaw" ? 0 : { columns: [], types: [], rows: [] };
}
