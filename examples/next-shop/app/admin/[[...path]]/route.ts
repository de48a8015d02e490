import { dashboardHandler } from "perdure/dashboard";

// The shop has no login, so this is for development only. In yours, check here who is asking.
export async function GET(request: Request) {
  return process.env.NODE_ENV === "development" ? dashboardHandler(request) : new Response(null, { status: 404 });
}
export const POST = GET;
