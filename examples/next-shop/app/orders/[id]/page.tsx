import { notFound } from "next/navigation";
import { runs } from "perdure";
import { Status } from "./status";

export default async function Order({ params }: { params: Promise<{ id: string }> }) {
  const { id } = await params;
  if (!(await runs.get(id))) notFound();
  return (
    <section>
      <h2>Order {id.slice(0, 8)}</h2>
      <Status order={id} />
    </section>
  );
}
