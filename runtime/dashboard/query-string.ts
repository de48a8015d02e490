const NUMBERS = new Set(["limit", "from", "maxBytes"]);

/** A parameter that is repeated becomes a list. A number that is none stays text, for the API to refuse by name. */
export function readQuery(query: string | undefined): Record<string, unknown> {
  const parameters = new URLSearchParams(query);
  return Object.fromEntries(
    [...new Set(parameters.keys())].map((key) => {
      const values = parameters.getAll(key).map((text) => convert(key, text));
      return [key, values.length === 1 ? values[0] : values];
    }),
  );
}

function convert(key: string, text: string): unknown {
  return NUMBERS.has(key) && /^-?\d+$/.test(text) ? Number(text) : text;
}
