export async function register() {
  if (process.env.NEXT_RUNTIME === "nodejs") {
    await import("./shop/checkout");
    const { launch } = await import("perdure");
    const { createTables } = await import("./shop/stock");
    await launch();
    await createTables();
  }
}
