"use client";

import { useEffect, useState } from "react";
import { decide } from "@/app/actions";
import type { Update } from "@/shop/checkout";

export function Status({ order }: { order: string }) {
  const [updates, setUpdates] = useState<Update[]>([]);
  const [isOffline, setOffline] = useState(false);

  useEffect(() => {
    // The browser connects again by itself, and says which update it had last.
    const events = new EventSource(`/orders/${order}/events`);
    events.onopen = () => setOffline(false);
    events.onerror = () => setOffline(true);
    events.onmessage = ({ data, lastEventId }) =>
      setUpdates((earlier) => [...earlier.slice(0, Number(lastEventId)), JSON.parse(data)]);
    events.addEventListener("end", () => events.close());
    return () => events.close();
  }, [order]);

  return (
    <>
      <ol aria-live="polite">
        {updates.map(({ text, state }, index) => (
          <li key={index} className={state}>
            {text}
          </li>
        ))}
      </ol>
      {isOffline ? (
        <p role="status">The shop is down. Your order goes on when it is back.</p>
      ) : (
        updates.at(-1)?.state === "open" && (
          <p>
            <button onClick={() => decide(order, "ship")}>Ship it now</button>
            <button onClick={() => decide(order, "cancel")}>Cancel</button>
          </p>
        )
      )}
    </>
  );
}
