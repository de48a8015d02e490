import type { ReactNode } from "react";
import "./shop.css";

export const metadata = { title: "The tea shop", icons: "data:," };

export default function Layout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body>
        <nav>
          <a href="/">The tea shop</a>
          {process.env.NODE_ENV === "development" && <a href="/admin">Dashboard</a>}
        </nav>
        <main>{children}</main>
      </body>
    </html>
  );
}
