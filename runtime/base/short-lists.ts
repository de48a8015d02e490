/**
 * `list` with `item` at its end. Assign the result. V8 gives an empty array room for 17 items at its first `push`, and a
 * step goes through half a dozen lists that seldom hold more than one.
 */
export function withItem<T>(list: T[], item: T): T[] {
  if (list.length === 0) return [item];
  list.push(item);
  return list;
}
